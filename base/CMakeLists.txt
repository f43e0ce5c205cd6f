add_library(clf_base STATIC
  budget.cpp
  bytes.cpp
  error.cpp
  ids.cpp
  mutex.cpp
  shown_text.cpp
  task.cpp
  text_file.cpp
  text_value.cpp
  wait_queue.cpp
  warning.cpp
  whole_file.cpp)
target_link_libraries(clf_base PUBLIC clf_options fmt::fmt PRIVATE Iconv::Iconv)

# For the libraries that are preloaded.
add_library(clf_sanitizer_options OBJECT sanitizer_options.cpp)
