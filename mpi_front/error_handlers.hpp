// The error handlers of clf files. The source file defines front::call_error_handler.
#pragma once

#include "preload/interface.hpp"

namespace clf::front {

void add_error_handler_calls(preload::Front& front, MpiAbi abi);

}  // namespace clf::front
