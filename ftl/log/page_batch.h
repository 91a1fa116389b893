// Pages on their way into the log. Not thread-safe.
#pragma once

#include <cstring>
#include <memory>
#include <vector>

#include "absl/types/span.h"
#include "ftl/device/buffer.h"
#include "ftl/format/page_codec.h"
#include "ftl/format/records.h"

namespace alphafs {

// The pages' stored bytes follow one another in `payload`, with zeros up to the end of the last
// block.
struct PageBatch {
  absl::Span<Record> records;
  std::shared_ptr<Buffer> payload;
  size_t offset = 0;  // Of the first record's bytes in `payload`.
};

// Compresses and checksums pages, and owns their records.
class PageBatchBuilder {
 public:
  // There will be `pages` pages with `bytes` bytes in all.
  PageBatchBuilder(BufferPool& buffers, uint32_t page_size, size_t pages, size_t bytes)
      : page_size_(page_size), payload_(buffers.Get(bytes)) {
    records_.reserve(pages);
  }

  // Returns the page's entry, which stays valid as long as the builder.
  PageEntry& Add(PageId page, absl::string_view bytes, Codec codec) {
    const PageEntry entry = EncodePage(page, bytes, codec, page_size_, payload_->data() + stored_);
    stored_ += entry.stored;
    records_.push_back({.type = RecordType::kWrite, .page = page, .entry = entry});
    return records_.back().entry;
  }

  PageBatch Finish() {
    std::memset(payload_->data() + stored_, 0, RoundUp(stored_, kBlockSize) - stored_);
    return {.records = absl::MakeSpan(records_), .payload = payload_};
  }

  const std::vector<Record>& records() const { return records_; }
  size_t stored_bytes() const { return stored_; }

 private:
  const uint32_t page_size_;
  const std::shared_ptr<Buffer> payload_;
  std::vector<Record> records_;
  size_t stored_ = 0;
};

}  // namespace alphafs
