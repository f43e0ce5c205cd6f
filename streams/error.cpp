#include "streams/error.hpp"

#include <new>

namespace clf::streams {

Error::Error(Code code, const std::string& message) : std::runtime_error(message), code_(code) {}

Error::~Error() = default;

Error current_error() {
  try {
    throw;
  } catch (const Error& error) {
    return error;
  } catch (const std::bad_alloc&) {
    return {Code::no_memory, "out of memory"};
  } catch (const std::length_error&) {
    return {Code::no_memory, "out of memory"};
  } catch (const std::exception& error) {
    return {Code::io, error.what()};
  }
}

}  // namespace clf::streams
