clf_test(call_limits_test SOURCES call_limits_test.cpp LIBRARIES clf_daemon)
