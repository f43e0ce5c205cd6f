clf_test(base_test SOURCES budget_test.cpp mutex_test.cpp text_test.cpp LIBRARIES clf_base)
