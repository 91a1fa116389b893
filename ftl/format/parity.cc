#include "ftl/format/parity.h"

#include <algorithm>
#include <functional>

#include "absl/types/span.h"
#include "ftl/base/check.h"
#include "ftl/format/coding.h"

namespace alphafs {
namespace {

// As far as both reach.
void XorInto(absl::Span<char> target, absl::string_view bytes) {
  std::ranges::transform(target, bytes, target.begin(), std::bit_xor<char>());
}

void XorBlocksInto(std::string& sum, absl::string_view bytes) {
  for (size_t offset = 0; offset < bytes.size(); offset += kBlockSize) {
    XorInto(absl::MakeSpan(sum), bytes.substr(offset, kBlockSize));
  }
}

}  // namespace

Parity::Parity(absl::string_view head) : Parity(head.size(), head.substr(0, kBlockSize)) {
  XorBlocksInto(sum_, head.substr(sum_.size()));
}

std::optional<Parity> Parity::In(const Bundle& bundle, absl::string_view bytes) {
  Decoder in(absl::ClippedSubstr(bytes.substr(0, bundle.header.payload_offset), PeekBundle(bytes)));
  const size_t head_bytes = in.Fixed32();
  const absl::string_view sum = in.Raw(std::min(head_bytes, kBlockSize));
  if (!in.ok() || head_bytes < kBundleHeaderSize) return std::nullopt;
  return Parity(head_bytes, sum);
}

std::string Parity::Encode() const {
  std::string encoded;
  Encoder out(encoded);
  out.Fixed32(head_bytes_);
  out.Raw(sum_);
  return encoded;
}

std::optional<std::string> Parity::Rebuild(
    absl::string_view damaged, absl::FunctionRef<bool(absl::string_view)> is_intact) const {
  ALPHAFS_CHECK(damaged.size() == head_bytes_);
  std::string wrong_bits = sum_;
  XorBlocksInto(wrong_bits, damaged);

  // A first block that does not give the right length has to be the wrong one.
  const size_t suspect_bytes = PeekBundle(damaged) == head_bytes_ ? head_bytes_ : kBlockSize;
  std::string head(damaged);
  for (size_t offset = 0; offset < suspect_bytes; offset += kBlockSize) {
    const absl::Span<char> block = absl::MakeSpan(head).subspan(offset, kBlockSize);
    XorInto(block, wrong_bits);
    if (is_intact(head)) return head;
    XorInto(block, wrong_bits);
  }
  return std::nullopt;
}

}  // namespace alphafs
