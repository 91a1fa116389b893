#include "ftl/map/chunk.h"

namespace alphafs {
namespace {

constexpr uint64_t kMaxOffset = (uint64_t{1} << 46) - 1;

}  // namespace

void Chunk::Set(int slot, const std::optional<PageEntry>& entry) {
  const uint64_t bit = uint64_t{1} << slot;
  if (entry && bit > present_) {  // Decoding and sequential writes only ever append.
    entries_.push_back(*entry);
    present_ |= bit;
    return;
  }
  const auto position = entries_.begin() + Rank(slot);
  if (entry && (present_ & bit) != 0) {
    *position = *entry;
  } else if (entry) {
    entries_.insert(position, *entry);
    present_ |= bit;
  } else if ((present_ & bit) != 0) {
    entries_.erase(position);
    present_ &= ~bit;
    if (present_ == 0) entries_.shrink_to_fit();
  }
}

std::string Chunk::Encode(uint64_t slots) const {
  std::string bytes;
  Encoder out(bytes);
  out.Varint(slots & present_);
  out.Varint(slots & ~present_);
  for (uint64_t rest = slots & present_; rest != 0; rest &= rest - 1) {
    const PageEntry& entry = entries_[Rank(std::countr_zero(rest))];
    entry.EncodeTo(out);
    if (entry.stored != 0) out.Varint(entry.offset);
  }
  return bytes;
}

std::optional<uint64_t> Chunk::Overlay(absl::string_view encoded) {
  Decoder in(encoded);
  const uint64_t set = in.Varint();
  const uint64_t cleared = in.Varint();
  in.Require((set & cleared) == 0);
  entries_.reserve(std::popcount(present_ | set));
  for (uint64_t rest = set; rest != 0; rest &= rest - 1) {
    PageEntry entry = PageEntry::DecodeFrom(in);
    if (entry.stored != 0) entry.offset = in.Varint(kMaxOffset);
    Set(std::countr_zero(rest), entry);
  }
  for (uint64_t rest = cleared; rest != 0; rest &= rest - 1) {
    Set(std::countr_zero(rest), std::nullopt);
  }
  if (!in.done()) return std::nullopt;
  return set | cleared;
}

}  // namespace alphafs
