cmake_minimum_required(VERSION 3.18)
project(gr-pilotloop LANGUAGES NONE)

include(cmake/Requirements.cmake)

option(PILOTLOOP_WERROR "Treat compiler warnings as errors" OFF)
option(PILOTLOOP_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)
option(PILOTLOOP_NATIVE_TESTS "Build the C++ test of allocations" OFF)
set(PILOTLOOP_CORE "" CACHE FILEPATH "A libpilotloop_core.a of these sources, to use as it is")
# Eigen's and pybind11's templates take most of the time, and so are compiled in a few large
# pieces: two for the core and one for the bindings.
option(CMAKE_UNITY_BUILD "Compile many sources together" ON)
set(CMAKE_UNITY_BUILD_BATCH_SIZE 45)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
add_compile_options(-Wall -Wextra $<$<BOOL:${PILOTLOOP_WERROR}>:-Werror>)
if(PILOTLOOP_SANITIZE)
  add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all)
  # Eigen is too slow to test without optimisation, and pybind11 too slow to compile with it.
  add_compile_options($<IF:$<STREQUAL:$<TARGET_PROPERTY:NAME>,_native>,-O0,-O1>)
  add_link_options(-fsanitize=address,undefined)
endif()

include(cmake/InstallPaths.cmake)
add_subdirectory(lib)
add_subdirectory(python/pilotloop)
if(PILOTLOOP_NATIVE_TESTS)
  add_executable(count_allocations tests/native/count_allocations.cc)
  target_link_libraries(count_allocations PRIVATE pilotloop_core)
  target_link_options(count_allocations PRIVATE
    -static-libstdc++ -Wl,--wrap=malloc,--wrap=calloc,--wrap=realloc)
endif()
install(DIRECTORY grc/ DESTINATION "${PILOTLOOP_GRC_DIR}" FILES_MATCHING PATTERN "*.yml")
