// UCX, loaded when a connection first needs it.
//
// Merely loading UCX takes over SIGHUP and the fault signals, and hooks the C library's memory
// calls. Linking it would do that to every program that uses clf; loading it here avoids both, and
// costs nothing in processes that never map a staging area. Where MPI has loaded it already, we
// share that copy and leave it as it is.
#pragma once

#include <uct/api/uct.h>

#include <string_view>

namespace clf {

struct UcxLibrary {
  decltype(&ucs_status_string) status_string;
  decltype(&uct_query_components) query_components;
  decltype(&uct_release_component_list) release_component_list;
  decltype(&uct_component_query) component_query;
  decltype(&uct_md_config_read) md_config_read;
  decltype(&uct_config_modify) config_modify;
  decltype(&uct_config_release) config_release;
  decltype(&uct_md_open) md_open;
  decltype(&uct_md_query) md_query;
  decltype(&uct_md_mkey_pack) md_mkey_pack;
  decltype(&uct_mem_alloc) mem_alloc;
  decltype(&uct_mem_free) mem_free;
  decltype(&uct_rkey_unpack) rkey_unpack;
  decltype(&uct_rkey_ptr) rkey_ptr;
  decltype(&uct_rkey_release) rkey_release;

  // Throws "action: UCX's text" unless the status is UCS_OK.
  void check(ucs_status_t status, std::string_view action) const;
  uct_component_h component(std::string_view name) const;
};

// Throws Code::unsupported if UCX is not installed. It stays loaded until the process ends.
const UcxLibrary& ucx();

}  // namespace clf
