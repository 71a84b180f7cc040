find_package(Threads REQUIRED)
add_library(pilotloop_needs INTERFACE)
target_include_directories(pilotloop_needs INTERFACE "${PROJECT_SOURCE_DIR}/include")
target_link_libraries(pilotloop_needs INTERFACE Eigen3::Eigen Threads::Threads FFTW::single)
target_compile_definitions(pilotloop_needs INTERFACE
  EIGEN_MAX_ALIGN_BYTES=64 EIGEN_DONT_PARALLELIZE)
if(CMAKE_SIZEOF_VOID_P LESS 8)
  # An Index also counts a stream's samples, which pass 2^31 within an hour.
  target_compile_definitions(pilotloop_needs INTERFACE EIGEN_DEFAULT_DENSE_INDEX_TYPE=int64_t)
endif()

# The core knows nothing of Python, so the builds for several Pythons can share one.
if(PILOTLOOP_CORE)
  add_library(pilotloop_core INTERFACE)
  target_link_libraries(pilotloop_core INTERFACE "${PILOTLOOP_CORE}" pilotloop_needs)
  return()
endif()

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cc)
list(FILTER sources EXCLUDE REGEX "kernels.cc$|/virtual_radio/[a-z_]+.cc$") # that is a project of its own
add_library(pilotloop_core STATIC ${sources})
target_link_libraries(pilotloop_core PUBLIC pilotloop_needs)

# Complex products need not recover infinities from NaN, which costs a branch each.
target_compile_options(pilotloop_core PRIVATE $<$<CXX_COMPILER_ID:GNU>:-fcx-fortran-rules>)

# Only these objects get instruction-set flags, so one binary runs on every CPU of its family.
function(add_kernels name)
  add_library(kernels_${name} OBJECT linalg/kernels.cc linalg/sample_kernels.cc)
  target_compile_definitions(kernels_${name} PRIVATE
    PILOTLOOP_KERNELS=${name} PILOTLOOP_SAMPLE_KERNELS=${name}_samples)
  target_compile_options(kernels_${name} PRIVATE -ffp-contract=fast -fno-math-errno ${ARGN})
  target_sources(pilotloop_core PRIVATE $<TARGET_OBJECTS:kernels_${name}>)
endfunction()

add_kernels(portable)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  add_kernels(avx2 -mavx2 -mfma)
  add_kernels(avx512 -mavx512f -mavx512vl -mfma)
  target_compile_definitions(pilotloop_core PRIVATE PILOTLOOP_X86_KERNELS)
endif()

# Without traps, the compiler may vectorise a loop that compares. The packets' loops are not
# contracted, so that a symbol is rounded alike wherever in a call it falls.
function(add_receiver_kernels name)
  add_library(receiver_kernels_${name} OBJECT
    air/air_kernels.cc coding/trellis_kernels.cc packet/symbol_kernels.cc)
  target_compile_definitions(receiver_kernels_${name} PRIVATE PILOTLOOP_AIR_KERNELS=${name}_air
    PILOTLOOP_TRELLIS_KERNELS=${name}_trellis PILOTLOOP_SYMBOL_KERNELS=${name}_symbols)
  target_compile_options(receiver_kernels_${name} PRIVATE -fno-trapping-math ${ARGN})
  target_sources(pilotloop_core PRIVATE $<TARGET_OBJECTS:receiver_kernels_${name}>)
endfunction()
set_source_files_properties(air/air_kernels.cc PROPERTIES COMPILE_OPTIONS -ffp-contract=fast)
set_source_files_properties(packet/symbol_kernels.cc PROPERTIES COMPILE_OPTIONS -ffp-contract=off)

add_receiver_kernels(portable)
if(TARGET kernels_avx2)
  add_receiver_kernels(avx2 -mavx2 -mfma)
endif()
