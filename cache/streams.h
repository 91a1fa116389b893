// Recognizes sequential reading and writing within one file. Not thread-safe.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>

#include "ftl/base/page_id.h"

namespace alphafs {

struct PageSpan {
  PageIndex first = 0;
  PageIndex end = 0;
};

class ReadStreams {
 public:
  // Takes note of a read, and returns what to fetch ahead of it: nothing at first, and twice as
  // much each time that the reader has used up half, up to `most_pages`.
  PageSpan OnRead(PageSpan read, uint64_t most_pages) {
    const uint64_t length = read.end - read.first;
    // The kernel sends its own read-ahead in parallel, so requests can swap places.
    const auto continues = [&](const Stream& stream) {
      return stream.next != 0 && read.end + length >= stream.next &&
             read.first <= stream.next + length;
    };
    const auto stream = std::ranges::find_if(streams_, continues);
    if (stream == streams_.end()) {
      streams_[oldest_++ % streams_.size()] = {.next = read.end};
      return {};
    }
    if (read.end <= stream->next) return {};
    stream->next = read.end;
    stream->ahead = std::max(stream->ahead, read.end);
    if (stream->ahead - read.end > stream->window - std::min(stream->window / 2, most_pages / 4)) {
      return {};
    }
    stream->window = std::min(std::max(2 * stream->window, 4 * length), most_pages);
    const PageSpan fetch{stream->ahead, std::max(stream->ahead, read.end + stream->window)};
    stream->ahead = fetch.end;
    return fetch;
  }

 private:
  struct Stream {
    PageIndex next = 0;
    PageIndex ahead = 0;  // All before it has been asked for.
    uint64_t window = 0;
  };

  std::array<Stream, 4> streams_;
  uint8_t oldest_ = 0;
};

class WriteStream {
 public:
  // Takes note of a write, and returns the pages that the stream has left behind, in whole bundles.
  PageSpan OnWrite(uint64_t offset, uint64_t bytes, uint32_t page_size, uint64_t bundle_pages) {
    if (offset / page_size != next_offset_ / page_size) behind_ = offset / page_size;
    next_offset_ = offset + bytes;
    const PageIndex first = behind_;
    behind_ += (next_offset_ / page_size - first) / bundle_pages * bundle_pages;
    return {first, behind_};
  }

 private:
  uint64_t next_offset_ = 0;
  PageIndex behind_ = 0;
};

}  // namespace alphafs
