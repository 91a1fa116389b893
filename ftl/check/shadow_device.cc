#include "ftl/check/shadow_device.h"

#include <algorithm>

#include "ftl/base/bytes.h"
#include "ftl/base/status.h"

namespace alphafs {

absl::Status ShadowDevice::Read(uint64_t offset, absl::Span<char> buffer) {
  MutexLock lock(mutex_);
  while (!buffer.empty()) {
    const auto next = written_.lower_bound(offset);
    size_t bytes = buffer.size();
    if (next != written_.end() && next->first == offset) {
      bytes = kBlockSize;
      CopyBytes(*next->second, buffer.data());
    } else {
      if (next != written_.end()) bytes = std::min<uint64_t>(bytes, next->first - offset);
      RETURN_IF_ERROR(device_.Read(offset, buffer.first(bytes)));
    }
    offset += bytes;
    buffer.remove_prefix(bytes);
  }
  return absl::OkStatus();
}

absl::Status ShadowDevice::Write(uint64_t offset, absl::Span<const absl::string_view> parts) {
  MutexLock lock(mutex_);
  for (const absl::string_view part : parts) {
    for (size_t done = 0; done < part.size(); done += kBlockSize, offset += kBlockSize) {
      written_[offset] = &*contents_.emplace(part.substr(done, kBlockSize)).first;
    }
  }
  return absl::OkStatus();
}

}  // namespace alphafs
