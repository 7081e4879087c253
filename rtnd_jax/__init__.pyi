# The public names. `__init__.py` reads this list, and imports each on first use.

from .analysis.calibration import Calibration as Calibration, calibrate as calibrate
from .analysis.comparison import Comparison as Comparison, compare as compare
from .analysis.intervals import Intervals as Intervals, intervals as intervals
from .analysis.measures import measures as measures
from .analysis.sensitivity import Sensitivity as Sensitivity, sensitivity as sensitivity
from .analysis.share import fit_share as fit_share
from .analysis.sweep import Sweep as Sweep, sweep as sweep
from .io.cities.generate import generate as generate, generate_layout as generate_layout
from .io.designs import load_designs as load_designs
from .io.fitting import fit_model as fit_model
from .io.formats.models import save_model as save_model
from .io.formats.native_writer import save as save
from .io.formats.settings import (
    load_choice as load_choice,
    load_economics as load_economics,
)
from .io.ideas.opening import scenario as scenario
from .io.load import load as load
from .io.outputs.results import save_result as save_result
from .io.save import save_design as save_design
from .model.accessibility import Accessibility as Accessibility
from .model.appraisal import Appraisal as Appraisal
from .model.choice import (
    Logit as Logit,
    PiecewiseLogit as PiecewiseLogit,
    Threshold as Threshold,
)
from .model.designs import Lines as Lines, Links as Links
from .model.economics import Economics as Economics
from .model.errors import InfeasibleError as InfeasibleError, InputError as InputError
from .model.fitted import Model as Model
from .model.instance import Instance as Instance
from .model.robust import (
    Disruptions as Disruptions,
    Failures as Failures,
    Scenarios as Scenarios,
    Train as Train,
    UncertainDemand as UncertainDemand,
)
from .report.maps import plot_map as plot_map
from .report.page import save_report as save_report
from .report.results import plot_result as plot_result
from .report.studies import plot_study as plot_study
from .scoring.evaluate import evaluate as evaluate
from .scoring.objectives import Objective as Objective
from .scoring.robust.assess import Assessment as Assessment, assess as assess
from .scoring.scorer import Scorer as Scorer
from .scoring.scores import Scores as Scores
from .search.constraints import Constraint as Constraint
from .search.methods.alns import Alns as Alns
from .search.methods.annealing.methods import (
    Annealing as Annealing,
    PoolAnnealing as PoolAnnealing,
)
from .search.methods.base import Method as Method
from .search.methods.exact import Exact as Exact
from .search.methods.genetic import Genetic as Genetic
from .search.methods.gradient import Gradient as Gradient
from .search.methods.grasp import Grasp as Grasp
from .search.methods.hlsa import Hlsa as Hlsa
from .search.open.design_space import DesignSpace as DesignSpace
from .search.problems import (
    LineProblem as LineProblem,
    LinkProblem as LinkProblem,
    NetworkProblem as NetworkProblem,
    ServiceProblem as ServiceProblem,
)
from .search.results import (
    Front as Front,
    Interrupted as Interrupted,
    Progress as Progress,
    Protection as Protection,
    Result as Result,
)
from .search.solve import solve as solve
from .search.spaces.line_pool import line_pool as line_pool
from .search.stopping import Stop as Stop

__version__: str
