# The fronts that libclf_mpi.so loads, in lib/clf/. The target clf_fronts builds all of them, and
# CLF_FRONTS lists them.
add_custom_target(clf_fronts)
add_dependencies(clf_mpi clf_fronts)
set(fronts)

function(add_front name)
  add_library(front_${name} MODULE ${ARGN})
  set_target_properties(front_${name} PROPERTIES
    PREFIX "" LIBRARY_OUTPUT_DIRECTORY ${CMAKE_LIBRARY_OUTPUT_DIRECTORY}/clf)
  target_link_options(front_${name} PRIVATE
    LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/exports.map,--as-needed,--gc-sections)
  clf_private_runtime(front_${name})
  add_dependencies(clf_fronts front_${name})
  set(fronts ${fronts} front_${name} PARENT_SCOPE)
endfunction()

# A front takes MPI's functions from the library that the program has loaded, whatever its name.
foreach(abi IN LISTS CLF_MPI_ABIS)
  add_library(clf_mpi_front_${abi} OBJECT
    completion_calls.cpp
    control_calls.cpp
    data_calls.cpp
    error_codes.cpp
    error_handlers.cpp
    front.cpp
    handles.cpp
    opening_calls.cpp)
  target_link_libraries(clf_mpi_front_${abi} PUBLIC clf_mpi_io_${abi})
  clf_lint_for_one_abi(${abi} clf_mpi_front_${abi})
  add_front(${abi})
  target_link_libraries(front_${abi} PRIVATE clf_mpi_front_${abi})
endforeach()

add_front(unknown unknown_mpi.cpp)
target_link_libraries(front_unknown PRIVATE clf_mpi_io_standard)
target_link_options(front_unknown PRIVATE LINKER:--no-undefined)

set(CLF_FRONTS ${fronts} CACHE INTERNAL "")
