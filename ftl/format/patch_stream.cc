#include "ftl/format/patch_stream.h"

#include <zstd.h>

#include <utility>

#include "ftl/base/check.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

constexpr int kPatchLevel = 3;

void Require(size_t zstd_result) { ALPHAFS_CHECK(ZSTD_isError(zstd_result) == 0); }

}  // namespace

void PatchCompressor::Free::operator()(ZSTD_CCtx* context) const { ZSTD_freeCCtx(context); }

Record PatchCompressor::Compress(absl::string_view patches) {
  ALPHAFS_CHECK(patches.size() <= kMaxPatchRecordBytes);
  if (!context_) {
    context_.reset(ZSTD_createCCtx());
    ALPHAFS_CHECK(context_ != nullptr);
    Require(ZSTD_CCtx_setParameter(context_.get(), ZSTD_c_compressionLevel, kPatchLevel));
    Require(ZSTD_CCtx_setParameter(context_.get(), ZSTD_c_windowLog, window_log_));
    // The level's own tables reach back less than a megabyte.
    Require(ZSTD_CCtx_setParameter(context_.get(), ZSTD_c_enableLongDistanceMatching, 1));
  }
  if (restart_) Require(ZSTD_CCtx_reset(context_.get(), ZSTD_reset_session_only));

  output_.resize(ZSTD_compressBound(patches.size()));
  ZSTD_inBuffer in{patches.data(), patches.size(), 0};
  ZSTD_outBuffer out{output_.data(), output_.size(), 0};
  const size_t unflushed = ZSTD_compressStream2(context_.get(), &out, &in, ZSTD_e_flush);
  ALPHAFS_CHECK(unflushed == 0 && in.pos == in.size);
  return {.type = RecordType::kPatches,
          .value = {output_.data(), out.pos},
          .end = patches.size(),
          .restarts = std::exchange(restart_, false)};
}

void PatchDecompressor::Free::operator()(ZSTD_DCtx* context) const { ZSTD_freeDCtx(context); }

absl::StatusOr<absl::string_view> PatchDecompressor::Expand(const Record& record) {
  ALPHAFS_CHECK(record.end <= kMaxPatchRecordBytes);  // DecodeRecords sees to that.
  if (record.restarts) {
    context_.reset(ZSTD_createDCtx());
    ALPHAFS_CHECK(context_ != nullptr);
    Require(ZSTD_DCtx_setParameter(context_.get(), ZSTD_d_windowLogMax, kMaxPatchWindowLog));
  }
  output_.resize(record.end + 1);  // The extra byte shows a record that gives too many.
  ZSTD_inBuffer in{record.value.data(), record.value.size(), 0};
  ZSTD_outBuffer out{output_.data(), output_.size(), 0};
  const bool intact = context_ && !ZSTD_isError(ZSTD_decompressStream(context_.get(), &out, &in)) &&
                      in.pos == in.size && out.pos == record.end;
  if (intact) return absl::string_view(output_.data(), out.pos);
  context_.reset();
  return Error(EUCLEAN, "a record of patches in the log cannot be decompressed");
}

}  // namespace alphafs
