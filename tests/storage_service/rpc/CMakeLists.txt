clf_test(event_loop_test SOURCES event_loop_test.cpp LIBRARIES clf_daemon)
