#include "ftl/store/root_slots.h"

#include <algorithm>
#include <optional>
#include <utility>

#include "ftl/base/bytes.h"
#include "ftl/base/status.h"
#include "ftl/device/buffer.h"

namespace alphafs {

std::string RootSlots::ReadPlace(Extent place) {
  Buffer bytes(kBlockSize);
  if (!device_.Read(place.offset, bytes.span()).ok()) return "";
  const size_t length = PeekRoot(bytes.view());
  if (length > place.bytes) return "";
  if (length > kBlockSize) {
    bytes = Buffer(length);
    const absl::Span<char> blocks = bytes.span().first(RoundUp(length, kBlockSize));
    if (!device_.Read(place.offset, blocks).ok()) return "";
  }
  return std::string(bytes.view().substr(0, length));
}

absl::StatusOr<Root> RootSlots::Load() {
  std::optional<Root> newest;
  for (const Extent place : RootPlaces(volume_.geometry)) {
    std::optional<Root> root = DecodeRoot(volume_, ReadPlace(place));
    if (root && (!newest || root->generation > newest->generation)) newest = std::move(root);
  }
  if (newest) return *std::move(newest);
  return Error(EUCLEAN, "all four copies of the map's root are damaged or unreadable",
               "restore a backup");
}

int RootSlots::CountDamaged() {
  return std::ranges::count_if(RootPlaces(volume_.geometry), [&](Extent place) {
    return !DecodeRoot(volume_, ReadPlace(place)).has_value();
  });
}

absl::Status RootSlots::WritePlace(Extent place, absl::string_view root) {
  if (root.size() > place.bytes) return Error(ENOSPC, "the map has outgrown its root");
  const Buffer blocks = Buffer::Zeros(root.size());
  CopyBytes(root, blocks.data());
  return device_.Write(place.offset, {blocks.view().substr(0, RoundUp(root.size(), kBlockSize))});
}

absl::Status RootSlots::WriteSlot(int slot, absl::string_view root, Durably durably) {
  const auto places = RootPlaces(volume_.geometry);
  for (const Extent place : absl::MakeConstSpan(places).subspan(2 * slot, 2)) {
    RETURN_IF_ERROR(WritePlace(place, root));
  }
  return durably == Durably::kYes ? device_.Flush() : absl::OkStatus();
}

absl::Status RootSlots::Mend(const Root& root) {
  const std::string encoded = EncodeRoot(volume_, root);
  bool wrote = false;
  for (const Extent place : RootPlaces(volume_.geometry)) {
    if (ReadPlace(place) == encoded) continue;
    RETURN_IF_ERROR(WritePlace(place, encoded));
    wrote = true;
  }
  return wrote ? device_.Flush() : absl::OkStatus();
}

absl::Status RootSlots::Switch(const Root& root) {
  const std::string encoded = EncodeRoot(volume_, root);
  RETURN_IF_ERROR(WriteSlot(next_slot_, encoded, Durably::kYes));
  next_slot_ = 1 - next_slot_;
  return WriteSlot(next_slot_, encoded, Durably::kNo);
}

}  // namespace alphafs
