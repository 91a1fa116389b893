// The one running zstd stream that all patches pass through. Each kPatches record holds its next
// piece, and can refer to the megabytes before it. A new copy of a recently logged page therefore
// costs only its difference, whichever file or offset it is written to. Neither class is
// thread-safe.
#pragma once

#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "ftl/format/records.h"

struct ZSTD_CCtx_s;
struct ZSTD_DCtx_s;

namespace alphafs {

// How far back the stream may refer, as a power of two. Replay needs that much memory.
inline constexpr int kMaxPatchWindowLog = 23;

class PatchCompressor {
 public:
  // Takes no memory until it is first used.
  explicit PatchCompressor(int window_log) : window_log_(window_log) {}

  // The record for the encoded `patches`, which are at most kMaxPatchRecordBytes. It is valid until
  // the next call, and has to be logged, since the next record depends on it.
  Record Compress(absl::string_view patches);
  // The next record will depend on no earlier one.
  void Restart() { restart_ = true; }

 private:
  struct Free {
    void operator()(ZSTD_CCtx_s* context) const;
  };

  const int window_log_;
  std::unique_ptr<ZSTD_CCtx_s, Free> context_;
  bool restart_ = true;
  std::string output_;
};

class PatchDecompressor {
 public:
  // The encoded patches in the next record, valid until the next call. EUCLEAN unless the record
  // continues the stream and gives exactly as many bytes as it says.
  absl::StatusOr<absl::string_view> Expand(const Record& record);

 private:
  struct Free {
    void operator()(ZSTD_DCtx_s* context) const;
  };

  std::unique_ptr<ZSTD_DCtx_s, Free> context_;  // Null while there is no stream to continue.
  std::string output_;
};

}  // namespace alphafs
