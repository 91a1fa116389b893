// The layers of Input that decompress and transcode.
#define ZLIB_CONST
#include <iconv.h>
#include <zlib.h>
#include <zstd.h>

#include <string_view>
#include <utility>

#include "absl/strings/str_cat.h"
#include "cache/sim/trace/input.h"
#include "ftl/base/check.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

using namespace std::string_view_literals;

// Enough for every signature below, and for any one character.
constexpr size_t kLookaheadBytes = 8;

class Decoder : public Input {
 public:
  Decoder(std::unique_ptr<Input> source, absl::string_view name)
      : source_(std::move(source)), name_(name) {}
  Decoder(const Decoder&) = delete;
  Decoder& operator=(const Decoder&) = delete;

  uint64_t position() const final { return source_->position(); }
  uint64_t size() const final { return source_->size(); }

 protected:
  struct Step {
    size_t consumed = 0;
    size_t produced = 0;
    bool complete = false;  // The input may end here.
  };

  absl::Status DamagedError(absl::string_view cause) const {
    return Error(EINVAL, absl::StrCat("the ", name_, " data is damaged: ", cause));
  }

 private:
  virtual absl::StatusOr<Step> Decode(absl::string_view in, char* out, size_t capacity) = 0;

  absl::StatusOr<size_t> Produce(char* out, size_t capacity) final {
    while (true) {
      RETURN_IF_ERROR(source_->Fill(kLookaheadBytes));
      if (complete_ && source_->buffered().empty()) return 0;
      ASSIGN_OR_RETURN(const Step step, Decode(source_->buffered(), out, capacity));
      source_->Consume(step.consumed);
      complete_ = step.complete;
      if (step.produced > 0) return step.produced;
      if (step.consumed == 0 && !(complete_ && source_->buffered().empty())) {
        return DamagedError("it is cut short");
      }
    }
  }

  const std::unique_ptr<Input> source_;
  const absl::string_view name_;
  bool complete_ = false;
};

class GzipDecoder final : public Decoder {
 public:
  explicit GzipDecoder(std::unique_ptr<Input> source) : Decoder(std::move(source), "gzip") {
    constexpr int kExpectGzipHeader = 16;
    ALPHAFS_CHECK(inflateInit2(&stream_, MAX_WBITS + kExpectGzipHeader) == Z_OK);
  }
  ~GzipDecoder() override { inflateEnd(&stream_); }

 private:
  absl::StatusOr<Step> Decode(absl::string_view in, char* out, size_t capacity) override {
    stream_.next_in = reinterpret_cast<const Bytef*>(in.data());
    stream_.avail_in = in.size();
    stream_.next_out = reinterpret_cast<Bytef*>(out);
    stream_.avail_out = capacity;
    const int result = inflate(&stream_, Z_NO_FLUSH);
    if (result != Z_OK && result != Z_STREAM_END && result != Z_BUF_ERROR) {
      return DamagedError(stream_.msg != nullptr ? stream_.msg : zError(result));
    }
    const Step step = {in.size() - stream_.avail_in, capacity - stream_.avail_out,
                       result == Z_STREAM_END};
    if (step.complete) inflateReset(&stream_);  // Another member may follow.
    return step;
  }

  z_stream stream_ = {};
};

class ZstdDecoder final : public Decoder {
 public:
  explicit ZstdDecoder(std::unique_ptr<Input> source) : Decoder(std::move(source), "zstd") {
    ALPHAFS_CHECK(context_ != nullptr);
  }
  ~ZstdDecoder() override { ZSTD_freeDCtx(context_); }

 private:
  absl::StatusOr<Step> Decode(absl::string_view in, char* out, size_t capacity) override {
    ZSTD_inBuffer from = {in.data(), in.size(), 0};
    ZSTD_outBuffer to = {out, capacity, 0};
    const size_t result = ZSTD_decompressStream(context_, &to, &from);
    if (ZSTD_isError(result)) return DamagedError(ZSTD_getErrorName(result));
    return Step{from.pos, to.pos, result == 0};
  }

  ZSTD_DCtx* const context_ = ZSTD_createDCtx();
};

class Transcoder final : public Decoder {
 public:
  static absl::StatusOr<std::unique_ptr<Input>> Create(std::unique_ptr<Input> source,
                                                       const char* encoding) {
    iconv_t converter = iconv_open("UTF-8", encoding);
    if (reinterpret_cast<intptr_t>(converter) == -1) {
      return Error(ENOTSUP, absl::StrCat("this system cannot read ", encoding), "save as UTF-8");
    }
    return std::make_unique<Transcoder>(std::move(source), encoding, converter);
  }

  Transcoder(std::unique_ptr<Input> source, const char* encoding, iconv_t converter)
      : Decoder(std::move(source), encoding), converter_(converter) {}
  ~Transcoder() override { iconv_close(converter_); }

 private:
  absl::StatusOr<Step> Decode(absl::string_view in, char* out, size_t capacity) override {
    char* from = const_cast<char*>(in.data());
    size_t unread = in.size();
    size_t room = capacity;
    const bool invalid =
        iconv(converter_, &from, &unread, &out, &room) == SIZE_MAX && errno == EILSEQ;
    // The text before an invalid character is returned first, so the error can name its line.
    if (invalid && room == capacity) return DamagedError("it holds an invalid character");
    return Step{in.size() - unread, capacity - room, true};
  }

  iconv_t converter_;
};

// Reads the encoding off the byte-order mark, or off the zeros in two leading ASCII characters.
const char* WideEncoding(std::string_view head) {
  if (head.starts_with("\xff\xfe\0\0"sv)) return "UTF-32LE";
  if (head.starts_with("\0\0\xfe\xff"sv)) return "UTF-32BE";
  if (head.starts_with("\xff\xfe")) return "UTF-16LE";
  if (head.starts_with("\xfe\xff")) return "UTF-16BE";
  if (head.size() < 4) return nullptr;
  if (head[0] != 0 && head[1] == 0 && head[2] != 0 && head[3] == 0) return "UTF-16LE";
  if (head[0] == 0 && head[1] != 0 && head[2] == 0 && head[3] != 0) return "UTF-16BE";
  return nullptr;
}

bool IsZstd(std::string_view head) {
  const bool skippable_frame =
      head.size() >= 4 && (head[0] & 0xf0) == 0x50 && head.substr(1, 3) == "\x2a\x4d\x18";
  return head.starts_with("\x28\xb5\x2f\xfd") || skippable_frame;
}

absl::Status RefuseKnownBinary(std::string_view head) {
  struct Binary {
    std::string_view signature;
    const char* description;
    const char* advice;
  };
  static constexpr Binary kBinaries[] = {
      {"\xfd\x37zXZ", "is compressed with xz", "pipe it through xzcat"},
      {"BZh", "is compressed with bzip2", "pipe it through bzcat"},
      {"\x04\x22\x4d\x18", "is compressed with LZ4", "pipe it through lz4cat"},
      {"PK\x03\x04", "is a zip archive or a workbook", "unpack it, or save it as CSV"},
      {"\x07\x74\x61\x65", "is blktrace's binary output", "pipe it through blkparse"},
  };
  for (const auto& [signature, description, advice] : kBinaries) {
    if (head.starts_with(signature)) {
      return Error(EINVAL, absl::StrCat("the file ", description), advice);
    }
  }
  return absl::OkStatus();
}

absl::StatusOr<std::string> PeekHead(Input& input) {
  RETURN_IF_ERROR(input.Fill(kLookaheadBytes));
  return std::string(input.buffered().substr(0, kLookaheadBytes));
}

}  // namespace

absl::StatusOr<std::unique_ptr<Input>> DecodeToText(std::unique_ptr<Input> input) {
  ASSIGN_OR_RETURN(std::string head, PeekHead(*input));
  if (head.starts_with("\x1f\x8b")) {
    input = std::make_unique<GzipDecoder>(std::move(input));
  } else if (IsZstd(head)) {
    input = std::make_unique<ZstdDecoder>(std::move(input));
  }
  ASSIGN_OR_RETURN(head, PeekHead(*input));
  RETURN_IF_ERROR(RefuseKnownBinary(head));
  const char* encoding = WideEncoding(head);
  if (encoding == nullptr) return input;
  return Transcoder::Create(std::move(input), encoding);
}

}  // namespace alphafs
