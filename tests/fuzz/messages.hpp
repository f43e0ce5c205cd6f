// Requests and replies of any kind, for the target that has them served.
#pragma once

#include <optional>

#include "storage_service/protocol/manager_requests.hpp"

namespace clf::fuzz {

// Is shown all fields of these types in a message, at any depth, and may change them.
class FieldEditor {
 public:
  virtual ~FieldEditor() = default;
  virtual void edit(uint64_t& /*id*/) {}
  virtual void edit(ServerAddress& /*server*/) {}
  virtual void edit(AccessRequest& /*request*/) {}
  virtual void edit(Membership& /*membership*/) {}
  virtual void edit(MountId& /*mount*/) {}
  virtual void edit(WatchRequest& /*request*/) {}
};

// Both decode a message, edit it and encode it again. They throw Error if it is not valid.
Bytes edit_request(ByteSpan message, FieldEditor& editor);
Bytes edit_reply(Kind kind, ByteSpan message, FieldEditor& editor);

}  // namespace clf::fuzz
