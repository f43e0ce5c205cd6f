// Decodes the input as a request, and what follows its kind as the reply to one.
#include "tests/fuzz/messages.hpp"

#include "storage_service/protocol/cache_requests.hpp"
#include "storage_service/protocol/drain_requests.hpp"
#include "storage_service/protocol/real_requests.hpp"
#include "tests/fuzz/target.hpp"

namespace clf::fuzz {
namespace {

template <typename T>
void edit_fields(T& value, FieldEditor& editor) {
  if constexpr (is_instance<T, std::vector>) {
    for (auto& item : value) edit_fields(item, editor);
  } else if constexpr (is_instance<T, std::optional>) {
    if (value) edit_fields(*value, editor);
  } else if constexpr (requires { fields(value); }) {
    std::apply([&](auto&... each) { (edit_fields(each, editor), ...); }, fields(value));
  }
  if constexpr (requires { editor.edit(value); }) editor.edit(value);
}

// What there is to do with the messages of one kind.
struct Codec {
  Bytes (*edit_request)(ByteReader& body, FieldEditor& editor);
  Bytes (*edit_reply)(ByteSpan message, FieldEditor& editor);
};

template <typename Request>
Bytes edit_request_as(ByteReader& body, FieldEditor& editor) {
  auto request = get_rest<Request>(body);
  edit_fields(request, editor);
  return encode_request(request);
}

template <typename Reply>
Bytes edit_reply_as(ByteSpan message, FieldEditor& editor) {
  auto reply = decode_reply<Reply>(message);
  edit_fields(reply, editor);
  return encode_reply(reply);
}

// With no default, a kind that is missing here does not compile.
Codec codec_of(Kind kind) {
#define CLF_CASE(Request)                                     \
  case Request::kind:                                         \
    return {                                                  \
      edit_request_as<Request>, edit_reply_as<Request::Reply> \
    }
  switch (kind) {
    CLF_CASE(StatusRequest);
    CLF_CASE(HelloRequest);
    CLF_CASE(FenceRequest);
    CLF_CASE(OpenRequest);
    CLF_CASE(LookUpRequest);
    CLF_CASE(RemoveRequest);
    CLF_CASE(RenameRequest);
    CLF_CASE(MakeDirectoryRequest);
    CLF_CASE(MakeLinkRequest);
    CLF_CASE(ChangeRequest);
    CLF_CASE(TruncateRequest);
    CLF_CASE(ListRequest);
    CLF_CASE(SyncNamesRequest);
    CLF_CASE(AdmitRequest);
    CLF_CASE(TruncationsDoneRequest);
    CLF_CASE(JoinRequest);
    CLF_CASE(ListServersRequest);
    CLF_CASE(ReleaseRequest);
    CLF_CASE(RenewHoldsRequest);
    CLF_CASE(AnnounceRequest);
    CLF_CASE(WatchRequest);
    CLF_CASE(ReplaceUnwrittenRequest);
    CLF_CASE(BeginRelayoutRequest);
    CLF_CASE(EndRelayoutRequest);
    CLF_CASE(CheckCatalogRequest);
    CLF_CASE(ListFilesRequest);
    CLF_CASE(SweepRequest);
    CLF_CASE(FileUsageRequest);
    CLF_CASE(UseSubfileRequest);
    CLF_CASE(SettleSubfilesRequest);
    CLF_CASE(ListUnsettledRequest);
    CLF_CASE(ReportSubfilesRequest);
    CLF_CASE(AwaitReclaimRequest);
    CLF_CASE(StatSubfilesRequest);
    CLF_CASE(RemoveSubfileRequest);
    CLF_CASE(StatSubfileRequest);
    CLF_CASE(ExtendSubfileRequest);
    CLF_CASE(AllocateSubfileRequest);
    CLF_CASE(TrimSubfileRequest);
    CLF_CASE(SyncSubfileRequest);
    CLF_CASE(SetModifiedRequest);
    CLF_CASE(StoredRangesRequest);
    CLF_CASE(SpaceRequest);
    CLF_CASE(LockRequest);
    CLF_CASE(LockIntervalsRequest);
    CLF_CASE(UnlockRequest);
    CLF_CASE(AdvancePointerRequest);
    CLF_CASE(DropPointerRequest);
    CLF_CASE(PrepareTruncationRequest);
    CLF_CASE(CommitTruncationRequest);
    CLF_CASE(EndTruncationRequest);
    CLF_CASE(ListSubfilesRequest);
    CLF_CASE(AccessRequest);
    CLF_CASE(AttachRequest);
    CLF_CASE(CacheLoadRequest);
    CLF_CASE(KeepBlockRequest);
    CLF_CASE(TakeBlockRequest);
    CLF_CASE(NoteUseRequest);
    CLF_CASE(TakeUseRequest);
    CLF_CASE(AttachRealRequest);
    CLF_CASE(DetachRealRequest);
    CLF_CASE(RefreshRealRequest);
    CLF_CASE(SettleRealRequest);
    CLF_CASE(ResizeRealRequest);
    CLF_CASE(CopyRealRequest);
    CLF_CASE(DrainBufferRequest);
    CLF_CASE(DropBufferRequest);
    CLF_CASE(ExaminePathRequest);
    CLF_CASE(ChangePathRequest);
    CLF_CASE(PublishFilterRequest);
    CLF_CASE(DropCopiesRequest);
    CLF_CASE(ResolvePathRequest);
    CLF_CASE(BeginBufferRequest);
    CLF_CASE(SealBufferRequest);
    CLF_CASE(QueueChangeRequest);
    CLF_CASE(AwaitDrainsRequest);
    CLF_CASE(ListPendingRequest);
  }
#undef CLF_CASE
  throw Error(Code::unsupported, "there is no such kind of request");
}

template <typename Recode>
void check_round_trip(ByteSpan message, Recode recode) {
  Bytes once;
  try {
    once = recode(message);
  } catch (const Error&) {
    return;
  }
  expect(once.size() <= message.size(), "decoding invents nothing");
  expect(recode(once) == once, "a message survives its encoding");
}

void run(ByteSpan input) {
  if (input.empty()) return;
  FieldEditor no_change;
  check_round_trip(input, [&](ByteSpan bytes) { return edit_request(bytes, no_change); });
  check_round_trip(input.subspan(1), [&](ByteSpan bytes) {
    return edit_reply(static_cast<Kind>(input[0]), bytes, no_change);
  });
}

// Zeros stand for empty fields, so some number of them makes a request of each kind, and a reply.
std::vector<Bytes> seeds() {
  constexpr size_t most_fields = 64;
  std::vector<Bytes> all;
  FieldEditor no_change;
  const auto keep_if_valid = [&](const Bytes& message, auto recode) {
    try {
      recode();
      all.push_back(message);
    } catch (const Error&) {
      // Too few zeros, or too many.
    }
  };
  for (uint8_t kind = 1; kind < 0x80; ++kind) {
    for (Bytes message{std::byte{kind}}; message.size() <= most_fields; message.emplace_back()) {
      keep_if_valid(message, [&] { edit_request(message, no_change); });
      keep_if_valid(message,
                    [&] { edit_reply(Kind{kind}, ByteSpan(message).subspan(1), no_change); });
    }
  }
  return all;
}

}  // namespace

Bytes edit_request(ByteSpan message, FieldEditor& editor) {
  ByteReader body(message);
  return codec_of(get<Kind>(body)).edit_request(body, editor);
}

Bytes edit_reply(Kind kind, ByteSpan message, FieldEditor& editor) {
  return codec_of(kind).edit_reply(message, editor);
}

const Target messages_target{"messages", run, seeds};

}  // namespace clf::fuzz
