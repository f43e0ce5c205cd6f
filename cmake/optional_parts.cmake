# The account of the parts that a build has, and of those that it leaves out for want of a library.

function(clf_include_part part)
  set_property(GLOBAL APPEND_STRING PROPERTY CLF_PARTS_INCLUDED "\n     ${part}")
endfunction()

# clf_leave_out(PART REASON...)
function(clf_leave_out part)
  string(JOIN "" reason ${ARGN})
  set_property(GLOBAL APPEND_STRING PROPERTY CLF_PARTS_LEFT_OUT "\n     ${part}: ${reason}")
endfunction()

# Prints the account. A build with tests must have every part, so that no test is skipped.
function(clf_report_parts)
  get_property(included GLOBAL PROPERTY CLF_PARTS_INCLUDED)
  get_property(left_out GLOBAL PROPERTY CLF_PARTS_LEFT_OUT)
  if(left_out AND CLF_TESTS)
    message(FATAL_ERROR "The tests need every part of clf. Provide what is missing, or build "
      "without them with -DCLF_TESTS=OFF.${left_out}")
  endif()
  if(left_out)
    message(STATUS "This build has:${included}\n   It leaves out:${left_out}")
  else()
    message(STATUS "This build has every part:${included}")
  endif()
endfunction()
