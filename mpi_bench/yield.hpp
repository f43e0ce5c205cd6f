// What libclf_yield.so, when preloaded, tells the program about itself.
#pragma once

// Whether any call to ucp_worker_progress has come through the shim. Null without the shim.
extern "C" [[gnu::weak, gnu::visibility("default")]] bool clf_yield_is_active();
