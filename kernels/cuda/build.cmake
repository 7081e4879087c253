# The cuda back end. RTND_CUDA is one of:
#   ON    with the nvcc that pip brings, or else the machine's own CUDA 13
#   12    with the machine's own CUDA 12, since pip has no nvcc of that version
#   AUTO  with the machine's own nvcc, if it has an NVIDIA driver too; a failure then costs only this back end
#   OFF
if(RTND_CUDA STREQUAL "OFF" OR (RTND_CUDA STREQUAL "AUTO" AND NOT EXISTS /proc/driver/nvidia AND NOT EXISTS /dev/dxg))
  return()
endif()

if(RTND_CUDA STREQUAL "ON")
  find_package(Python COMPONENTS Interpreter)
  execute_process(
    COMMAND "${Python_EXECUTABLE}" -c "import nvidia; print(';'.join(path + '/cu13' for path in nvidia.__path__))"
    OUTPUT_VARIABLE from_pip OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
endif()
find_program(NVCC nvcc HINTS ${from_pip} ENV CUDA_HOME ENV CUDA_PATH PATHS /usr/local/cuda PATH_SUFFIXES bin)
if(NOT NVCC)
  message(${lacking} "No nvcc was found for the cuda back end. On Linux, RTND_CUDA=ON brings one with pip. "
                     "For RTND_CUDA=12, install a CUDA 12 toolkit and set CUDA_HOME.")
  return()
endif()
execute_process(COMMAND "${NVCC}" --version OUTPUT_VARIABLE about_nvcc)
string(REGEX MATCH "release ([0-9]+)" release "${about_nvcc}")
if((RTND_CUDA STREQUAL "12" AND NOT CMAKE_MATCH_1 EQUAL 12) OR (RTND_CUDA STREQUAL "ON" AND CMAKE_MATCH_1 LESS 13))
  message(FATAL_ERROR "RTND_CUDA is ${RTND_CUDA}, but ${NVCC} is ${release}. Set CUDA_HOME to a toolkit that matches.")
endif()
message(STATUS "The cuda back end is built by ${NVCC}, ${release}")

# Code for one card also runs on the later ones of its major version. Any other card compiles the PTX.
execute_process(COMMAND "${NVCC}" --list-gpu-code OUTPUT_VARIABLE known_cards)
set(codes compute_75)
foreach(card sm_75 sm_80 sm_90 sm_100 sm_120)
  if(known_cards MATCHES "${card}")
    string(APPEND codes ",${card}")
  endif()
endforeach()

get_filename_component(toolkit "${NVCC}/../.." ABSOLUTE)
if(RTND_CUDA STREQUAL "AUTO")
  set(on_failure || "${CMAKE_COMMAND}" -E echo "The cuda back end is left out.")
endif()
file(GLOB_RECURSE cuda_sources cuda/* rules/* *.h)
add_custom_command(
  OUTPUT cuda.stamp
  COMMAND "${NVCC}" -std=c++17 -O2 -shared --threads 0 -Xcompiler=-fPIC,-fvisibility=hidden -Xfatbin=-compress-all
          -isystem "${XLA_INCLUDE}" "-L${toolkit}/lib" -arch=compute_75 -code=${codes}
          "${CMAKE_CURRENT_SOURCE_DIR}/cuda/launch.cu" "${CMAKE_CURRENT_SOURCE_DIR}/cuda/handlers.cpp"
          -o librtnd_cuda.so ${on_failure}
  COMMAND "${CMAKE_COMMAND}" -E touch cuda.stamp
  DEPENDS ${cuda_sources})
add_custom_target(rtnd_cuda ALL DEPENDS cuda.stamp)
install(FILES "${CMAKE_CURRENT_BINARY_DIR}/librtnd_cuda.so" DESTINATION rtnd_jax/paths OPTIONAL)
