// Lets a program that was built with -fsanitize=address start with one of our libraries
// preloaded.

// AddressSanitizer refuses to run behind another library, which might hide its malloc. Ours
// define nothing that it intercepts. A definition in the program, and ASAN_OPTIONS, come first.
// NOLINTNEXTLINE(bugprone-reserved-identifier, readability-identifier-naming): its name for this.
extern "C" [[gnu::visibility("default")]] const char* __asan_default_options() {
  return "verify_asan_link_order=0";
}
