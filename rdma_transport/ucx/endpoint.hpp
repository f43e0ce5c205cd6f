// One end of a reliable connection, made with UCX's transport layer (UCT) and its rc_verbs alone.
//
// UCX's protocol layer would pick transports by itself, and falls back on puts and gets that
// software serves without checking keys or bounds. Here only the device serves them. Each end has a
// protection domain of its own with only its regions in it, so no key, known or guessed, leads the
// other end anywhere else. It posts no receive buffer and starts no thread.
#pragma once

#include <boost/core/noncopyable.hpp>
#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "base/bytes.hpp"
#include "rdma_transport/anonymous_pages.hpp"
#include "rdma_transport/settings.hpp"
#include "rdma_transport/staging_loan.hpp"
#include "rdma_transport/ucx/library.hpp"

namespace clf {

// For one thread at a time.
class UcxEndpoint : boost::noncopyable {
 public:
  // The operations that may be under way at once.
  static constexpr int queue_length = 16;

  // Opens the port that choose_rdma_port() gives, which here needs no IP address.
  explicit UcxEndpoint(const TransportSettings& settings, std::string_view own_host = {});

  // Zeroed, page-aligned memory that is registered while it lives, which the endpoint must too.
  // UCX opens every region to the other end, so it must hold nothing else.
  class Region final : public RegisteredArea, boost::noncopyable {
   public:
    Region(const UcxEndpoint& endpoint, AnonymousPages pages, uct_mem_h registration)
        : endpoint_(endpoint), pages_(std::move(pages)), registration_(registration) {}
    ~Region() override;

    std::span<std::byte> bytes() const override { return pages_.bytes(); }
    Bytes key() const override;
    uct_mem_h registration() const { return registration_; }

   private:
    const UcxEndpoint& endpoint_;
    AnonymousPages pages_;
    uct_mem_h registration_;
  };
  // Null if the device refuses to pin that much.
  std::unique_ptr<Region> make_region(size_t size) const;
  // Destroys the queue pair. After that the device uses no region, and the endpoint is of no use.
  void disconnect();

  Bytes address() const;
  // Takes the other end's address(), and does not trust it.
  void connect(ByteSpan address);

  uct_component_h component() const { return component_; }
  uct_iface_h interface() const { return interface_.get(); }
  uct_ep_h handle() const { return endpoint_.get(); }
  const uct_iface_attr_t& limits() const { return limits_.known; }

 private:
  template <typename Handle>
  using Owner = std::unique_ptr<Handle, void (*)(Handle*)>;

  void open_domain(const std::string& device);
  void open_interface(const std::string& port);
  Bytes device_address() const;

  const UcxLibrary& ucx_ = ucx();
  uct_component_h component_ = nullptr;
  Owner<uct_md> domain_{nullptr, ucx_.md_close};
  Owner<ucs_async_context_t> async_{nullptr, ucx_.async_context_destroy};
  Owner<uct_worker> worker_{nullptr, ucx_.worker_destroy};
  Owner<uct_iface> interface_{nullptr, ucx_.iface_close};
  Owner<uct_ep> endpoint_{nullptr, ucx_.ep_destroy};
  UcxAttributes<uct_iface_attr_t> limits_{};
};

}  // namespace clf
