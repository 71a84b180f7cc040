# A SoapySDR module for scripts/rehearse, which builds it. It is never installed, so no other
# program finds it, and the rest of the project builds without SoapySDR.
cmake_minimum_required(VERSION 3.18)
project(virtual_radio LANGUAGES CXX)

option(PILOTLOOP_WERROR "Treat compiler warnings as errors" OFF)
find_package(SoapySDR CONFIG REQUIRED)
find_package(Threads REQUIRED)

add_library(virtual_radio MODULE air.cc device.cc habits.cc propagation.cc receiving.cc sending.cc)
target_link_libraries(virtual_radio PRIVATE SoapySDR Threads::Threads)
target_compile_features(virtual_radio PRIVATE cxx_std_17)
target_compile_options(virtual_radio PRIVATE
  -O3 -fno-math-errno -fno-trapping-math $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range>
  -Wall -Wextra $<$<BOOL:${PILOTLOOP_WERROR}>:-Werror>)
set_target_properties(virtual_radio PROPERTIES LIBRARY_OUTPUT_DIRECTORY modules UNITY_BUILD ON)
