// Gives a file another layout by copying it, and switches to the copy in one step.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string>

#include "storage_service/client/client.hpp"

namespace clf {

// `progress` gets the bytes done and the file's size, and may throw to cancel. Until the switch,
// which is durable, the file is as it was, whatever fails or is killed. Throws Code::busy if the
// file is open for writing, and keeps it from being opened for writing meanwhile.
void relayout(const std::shared_ptr<Client>& client, const std::string& path, const Layout& layout,
              const std::function<void(int64_t done, int64_t size)>& progress);

}  // namespace clf
