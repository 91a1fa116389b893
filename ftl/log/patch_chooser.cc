#include "ftl/log/patch_chooser.h"

#include <cstring>

#include "ftl/format/page_codec.h"

namespace alphafs {
namespace {

// With one sample in 256 bytes, these cover about the last 16 MiB.
constexpr int kSampleIndexBits = 16;
// More than this is bulk data, which is unlikely to change again soon.
constexpr size_t kMaxNovelBytes = 256 * kKiB;
// This much noise fits the block that the sync has to write anyway.
constexpr size_t kFreeNoiseBytes = 2 * kKiB;

}  // namespace

bool PatchChooser::AreWorthIt(absl::Span<const PagePatch> patches) {
  MutexLock lock(mutex_);
  samples_.resize(size_t{1} << kSampleIndexBits);
  size_t page_bytes = 0;
  size_t novel_bytes = 0;
  size_t noise_bytes = 0;  // Novel, and incompressible too.
  for (const PagePatch& patch : patches) {
    const size_t novel = NovelBytes(patch);
    page_bytes += patch.bytes.size();
    novel_bytes += novel;
    if (novel > 0 && LooksIncompressible(patch.bytes)) noise_bytes += novel;
    if (novel_bytes > kMaxNovelBytes) return false;
  }
  return noise_bytes <= kFreeNoiseBytes || noise_bytes <= page_bytes / 2;
}

size_t PatchChooser::NovelBytes(const PagePatch& patch) {
  uint32_t* const table = samples_.data();
  size_t changed_bytes = 0;
  size_t samples = 0;
  size_t unknown = 0;
  patch.ForEachRun(page_size_, [&](size_t /*offset*/, absl::string_view run) {
    changed_bytes += run.size();
    for (size_t at = 0; at + sizeof(uint64_t) <= run.size(); ++at) {
      uint64_t word = 0;
      std::memcpy(&word, run.data() + at, sizeof word);
      // Complemented, or a run of zeros would be sampled at every byte.
      const uint64_t hash = ~word * 0x9e3779b97f4a7c15;
      if (hash >> 56 != 0) [[likely]] {
        continue;
      }
      uint32_t& known = table[hash >> (56 - kSampleIndexBits)];
      const auto fingerprint = static_cast<uint32_t>(hash >> 8);
      ++samples;
      unknown += known != fingerprint ? 1 : 0;
      known = fingerprint;
    }
  });
  return samples == 0 ? changed_bytes : changed_bytes * unknown / samples;
}

}  // namespace alphafs
