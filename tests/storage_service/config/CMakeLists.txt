clf_test(config_test SOURCES config_test.cpp LIBRARIES clf_config clf_harness)
