# Sets GR_PYTHON_DIR and PILOTLOOP_GRC_DIR, for a wheel or for `make install`.
if(SKBUILD)
  set(GR_PYTHON_DIR .)
  set(PILOTLOOP_GRC_DIR "${SKBUILD_DATA_DIR}/share/gnuradio/grc/blocks")
  return()
endif()

set(PILOTLOOP_GRC_DIR share/gnuradio/grc/blocks)
if(CMAKE_INSTALL_PREFIX_INITIALIZED_TO_DEFAULT AND DEFINED ENV{CONDA_PREFIX})
  set(CMAKE_INSTALL_PREFIX "$ENV{CONDA_PREFIX}" CACHE PATH "Install prefix" FORCE)
endif()
if(NOT GR_PYTHON_DIR)
  # Prefer a folder under the prefix that this Python already searches.
  execute_process(
    COMMAND "${Python_EXECUTABLE}" -c "
import os, site, sys
below = [os.path.relpath(path, sys.argv[1]) for path in site.getsitepackages()]
usual = 'lib/python%d.%d/site-packages' % sys.version_info[:2]
print(next((path for path in below if path.startswith('lib')), usual))
" "${CMAKE_INSTALL_PREFIX}"
    OUTPUT_VARIABLE GR_PYTHON_DIR OUTPUT_STRIP_TRAILING_WHITESPACE)
endif()
message(STATUS "gnuradio.pilotloop goes to ${GR_PYTHON_DIR} under ${CMAKE_INSTALL_PREFIX}")
