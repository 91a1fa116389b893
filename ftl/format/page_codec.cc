#include "ftl/format/page_codec.h"

#include <lz4.h>
#include <xxhash.h>
#include <zstd.h>

#include <bitset>
#include <cstring>
#include <memory>

namespace alphafs {
namespace {

constexpr int kZstdLevel = 1;

// The page's identity is the seed, so that a block which lands in the wrong place fails the check.
uint32_t Checksum(PageId page, absl::string_view stored) {
  const uint64_t seed = static_cast<uint64_t>(page.ino) * 0x9e3779b97f4a7c15 + page.index;
  return static_cast<uint32_t>(XXH3_64bits_withSeed(stored.data(), stored.size(), seed));
}

bool IsAllZeros(absl::string_view bytes) {
  return bytes[0] == 0 && std::memcmp(bytes.data(), bytes.data() + 1, bytes.size() - 1) == 0;
}

// Returns the compressed size, or 0 if compression saves less than a sixteenth.
size_t Compress(Codec codec, absl::string_view bytes, char* out) {
  if (codec == Codec::kNone || LooksIncompressible(bytes)) return 0;
  const size_t max_bytes = bytes.size() - bytes.size() / 16 - 1;
  if (codec == Codec::kLz4) return LZ4_compress_default(bytes.data(), out, bytes.size(), max_bytes);
  thread_local const std::unique_ptr<ZSTD_CCtx, decltype(&ZSTD_freeCCtx)> context(ZSTD_createCCtx(),
                                                                                  ZSTD_freeCCtx);
  const size_t size =
      ZSTD_compressCCtx(context.get(), out, max_bytes, bytes.data(), bytes.size(), kZstdLevel);
  return ZSTD_isError(size) != 0 ? 0 : size;
}

// How many bytes came out; 0 on failure.
size_t Expand(Codec codec, absl::string_view stored, absl::Span<char> out) {
  if (codec == Codec::kNone) {
    if (stored.data() != out.data()) std::memcpy(out.data(), stored.data(), stored.size());
    return stored.size();
  }
  if (codec == Codec::kLz4) {
    return std::max(0, LZ4_decompress_safe(stored.data(), out.data(), stored.size(), out.size()));
  }
  thread_local const std::unique_ptr<ZSTD_DCtx, decltype(&ZSTD_freeDCtx)> context(ZSTD_createDCtx(),
                                                                                  ZSTD_freeDCtx);
  const size_t size =
      ZSTD_decompressDCtx(context.get(), out.data(), out.size(), stored.data(), stored.size());
  return ZSTD_isError(size) != 0 ? 0 : size;
}

}  // namespace

// Among 128 random bytes about 101 differ; text and tables have far fewer.
bool LooksIncompressible(absl::string_view bytes) {
  constexpr size_t kRuns = 8;
  constexpr size_t kRunBytes = 16;
  constexpr size_t kManyValues = 88;
  if (bytes.size() < 4 * kRuns * kRunBytes) return false;
  // An odd stride, so that the runs do not fall on the same field of fixed-size records.
  const size_t stride = (bytes.size() - kRunBytes) / (kRuns - 1) / 2 * 2 - 1;
  std::bitset<256> seen;
  for (size_t run = 0; run < kRuns; ++run) {
    for (const char byte : bytes.substr(run * stride, kRunBytes)) {
      seen.set(static_cast<unsigned char>(byte));
    }
  }
  return seen.count() > kManyValues;
}

PageEntry EncodePage(PageId page, absl::string_view bytes, Codec codec, uint32_t page_size,
                     char* out) {
  PageEntry entry;
  entry.length = bytes.size();
  if ((codec != Codec::kNone || bytes.size() == page_size) && IsAllZeros(bytes)) {
    // Programs write zeros to make sure of space, so the page is charged in full unless the user
    // has asked for compression.
    entry.reserved = codec == Codec::kNone;
    return entry;
  }
  entry.stored = Compress(codec, bytes, out);
  if (entry.stored != 0) {
    entry.codec = static_cast<uint32_t>(codec);
  } else {
    std::memcpy(out, bytes.data(), bytes.size());
    entry.stored = bytes.size();
  }
  entry.checksum = Checksum(page, absl::string_view(out, entry.stored));
  return entry;
}

bool VerifyPage(PageId page, const PageEntry& entry, absl::string_view stored) {
  return entry.stored == 0 || Checksum(page, stored) == entry.checksum;
}

bool DecodePage(PageId page, const PageEntry& entry, absl::string_view stored,
                absl::Span<char> out) {
  const size_t length = entry.stored == 0 ? 0 : entry.length;
  if (length > 0 && (stored.size() > out.size() || !VerifyPage(page, entry, stored) ||
                     Expand(static_cast<Codec>(entry.codec), stored, out) < length)) {
    return false;
  }
  std::memset(out.data() + length, 0, out.size() - length);
  return true;
}

}  // namespace alphafs
