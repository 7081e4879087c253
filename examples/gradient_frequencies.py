"""Frequencies for two dozen lines, by gradient ascent and a short polish."""

import rtnd_jax as rt

city = rt.generate("delaunay", 30)
lines = rt.line_pool(city, min_stops=5, max_stops=9, max_detour=1.2, size=24)
result = rt.solve(
    rt.ServiceProblem(city, lines=lines), rt.Gradient(), stop=rt.Stop(iterations=100)
)
print(
    f"Operating profit {result.objective:.4g} with frequencies {result.design.frequency}"
)
