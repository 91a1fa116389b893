// Decides whether pages are better logged as patches or whole. Thread-safe.
//
// A patched page is written twice: as a patch now, and whole when it is placed. That pays if the
// patch is much smaller than the page. The compressor cannot be asked, since it cannot take back
// what it has seen. So the chooser estimates how many changed bytes are *novel*: unlike anything
// that was synced lately. It samples the bytes at places that their content picks, about one in
// 256, so that it also recognizes bytes that have shifted.
#pragma once

#include <cstdint>
#include <vector>

#include "absl/types/span.h"
#include "ftl/base/mutex.h"
#include "ftl/format/patch.h"

namespace alphafs {

class PatchChooser {
 public:
  explicit PatchChooser(uint32_t page_size) : page_size_(page_size) {}

  // Also remembers samples of `patches`, whatever the answer.
  bool AreWorthIt(absl::Span<const PagePatch> patches) ABSL_LOCKS_EXCLUDED(mutex_);

 private:
  size_t NovelBytes(const PagePatch& patch) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const uint32_t page_size_;
  Mutex mutex_;
  std::vector<uint32_t> samples_
      ABSL_GUARDED_BY(mutex_);  // A hash table that forgets on collision.
};

}  // namespace alphafs
