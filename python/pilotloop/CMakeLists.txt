# The extension does not link GNU Radio, so it is free of that build's pybind11 version.
file(GLOB bindings CONFIGURE_DEPENDS bindings/*.cc)
pybind11_add_module(_native NO_EXTRAS ${bindings})
target_link_libraries(_native PRIVATE pilotloop_core)

set(package_dir "${GR_PYTHON_DIR}/gnuradio/pilotloop")
install(TARGETS _native DESTINATION "${package_dir}")
install(DIRECTORY ./ DESTINATION "${package_dir}" FILES_MATCHING
  PATTERN "*.py" PATTERN "*.pyi" PATTERN "py.typed" PATTERN "*.npy" PATTERN "README.md"
  PATTERN __pycache__ EXCLUDE)

if(NOT SKBUILD)
  configure_file("${PROJECT_SOURCE_DIR}/cmake/pilotloop.in" pilotloop @ONLY)
  install(PROGRAMS "${CMAKE_CURRENT_BINARY_DIR}/pilotloop" DESTINATION bin)
endif()
