# Finds what the build needs, and names whatever is missing.
include(CheckLanguage)
check_language(CXX)
if(NOT CMAKE_CXX_COMPILER)
  message(FATAL_ERROR "gr-pilotloop needs a C++17 compiler (Debian: apt install g++)")
endif()
enable_language(CXX)

# The first python3 on PATH is often not the one that has GNU Radio.
if(NOT SKBUILD AND NOT Python_EXECUTABLE)
  foreach(candidate ${PYTHON_EXECUTABLE} python3 /usr/bin/python3)
    execute_process(
      COMMAND ${candidate} -c "import sys; from gnuradio import gr; print(sys.executable)"
      RESULT_VARIABLE failed OUTPUT_VARIABLE found OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
    if(NOT failed)
      set(Python_EXECUTABLE "${found}" CACHE FILEPATH "The Python to build for")
      break()
    endif()
  endforeach()
endif()
find_package(Python 3.10 COMPONENTS Interpreter Development.Module)
if(NOT Python_FOUND)
  message(FATAL_ERROR
    "gr-pilotloop needs Python's headers, 3.10 or later (Debian: apt install python3-dev)")
endif()

find_package(Eigen3 QUIET NO_MODULE)
if(NOT Eigen3_FOUND OR Eigen3_VERSION VERSION_LESS 3.4)
  message(FATAL_ERROR "gr-pilotloop needs Eigen 3.4 or later "
    "(Debian: apt install libeigen3-dev; conda: conda install eigen)")
endif()

# Debian's FFTW has no CMake package. The library for threads holds the planner's lock.
find_path(FFTW_INCLUDE_DIR fftw3.h HINTS "${Python_INCLUDE_DIRS}/..")
find_library(FFTW_LIBRARY fftw3f HINTS "${FFTW_INCLUDE_DIR}/../lib")
find_library(FFTW_THREADS_LIBRARY fftw3f_threads HINTS "${FFTW_INCLUDE_DIR}/../lib")
if(NOT (FFTW_INCLUDE_DIR AND FFTW_LIBRARY AND FFTW_THREADS_LIBRARY))
  message(FATAL_ERROR "gr-pilotloop needs FFTW 3.3.8 or later, in single precision "
    "(Debian: apt install libfftw3-dev; conda: conda install fftw)")
endif()
add_library(FFTW::single INTERFACE IMPORTED)
target_include_directories(FFTW::single INTERFACE "${FFTW_INCLUDE_DIR}")
target_link_libraries(FFTW::single INTERFACE "${FFTW_THREADS_LIBRARY}" "${FFTW_LIBRARY}")

execute_process(COMMAND "${Python_EXECUTABLE}" -m pybind11 --cmakedir
  OUTPUT_VARIABLE pybind11_hint OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
find_package(pybind11 2.9 CONFIG QUIET HINTS "${pybind11_hint}")
if(NOT pybind11_FOUND)
  message(FATAL_ERROR "gr-pilotloop needs pybind11 2.9 or later "
    "(Debian: apt install pybind11-dev; conda: conda install pybind11)")
endif()

# This pair compiles, and then misreads every array.
execute_process(COMMAND "${Python_EXECUTABLE}" -c "import numpy; print(numpy.__version__)"
  OUTPUT_VARIABLE numpy_version OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
if(numpy_version VERSION_GREATER_EQUAL 2 AND pybind11_VERSION VERSION_LESS 2.12)
  message(FATAL_ERROR "With NumPy ${numpy_version}, gr-pilotloop needs pybind11 2.12 or later")
endif()
