add_library(clf_falls_model STATIC model.cpp)
target_link_libraries(clf_falls_model PUBLIC clf_falls)

clf_test(falls_test SOURCES property_test.cpp thesis_test.cpp LIBRARIES clf_falls_model)
