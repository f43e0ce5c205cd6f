// Tells which real files a service's I/O servers may open, without asking them.
#pragma once

#include <string>
#include <vector>

namespace clf {

// Config::served, or the root if a job has started the service.
std::vector<std::string> served_directories(const std::string& config_path);

// Whether one of them holds `real_path`, which is absolute and free of links.
bool is_served(const std::vector<std::string>& directories, const std::string& real_path);

}  // namespace clf
