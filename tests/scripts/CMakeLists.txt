add_test(NAME CheckLayers.PassesARightTreeAndNamesEachWrongInclude
  COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/check-layers-test)
