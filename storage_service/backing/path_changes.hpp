// Examines and changes names on the site's file system, for the drain queue.
#pragma once

#include "storage_service/backing/served_paths.hpp"
#include "storage_service/protocol/real_requests.hpp"

namespace clf {

// As ExaminePathRequest and ChangePathRequest.
std::optional<RealIdentity> examine_path(const ServedPaths& served, const std::string& path);
std::optional<RealIdentity> change_path(const ServedPaths& served, const ChangePathRequest& change);

}  // namespace clf
