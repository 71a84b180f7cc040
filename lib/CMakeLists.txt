add_library(pilotloop_core STATIC
  ascent.cc belief.cc cholesky.cc convolutional.cc designer.cc dynamics.cc emulation.cc
  evidence.cc fingerprint.cc header_code.cc matrix.cc planner.cc pulse.cc relaxation.cc
  snr_objective.cc spectrum.cc synchroniser.cc tracker.cc)
target_include_directories(pilotloop_core PUBLIC "${PROJECT_SOURCE_DIR}/include")
target_link_libraries(pilotloop_core PUBLIC Eigen3::Eigen)
target_compile_definitions(pilotloop_core PUBLIC EIGEN_MAX_ALIGN_BYTES=64 EIGEN_DONT_PARALLELIZE)

# Only these objects get instruction-set flags, so one binary runs on every CPU of its family.
function(add_kernels name)
  add_library(kernels_${name} OBJECT kernels.cc)
  target_compile_definitions(kernels_${name} PRIVATE PILOTLOOP_KERNELS=${name})
  target_compile_options(kernels_${name} PRIVATE -ffp-contract=fast ${ARGN})
  target_sources(pilotloop_core PRIVATE $<TARGET_OBJECTS:kernels_${name}>)
endfunction()

add_kernels(portable)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  add_kernels(avx2 -mavx2 -mfma)
  add_kernels(avx512 -mavx512f -mavx512vl -mfma)
  target_compile_definitions(pilotloop_core PRIVATE PILOTLOOP_X86_KERNELS)
endif()
