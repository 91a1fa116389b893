// Recognizes sequential reading and writing within one file. Each CachedFile owns its own, under
// the table's lock; they are not thread-safe.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>

#include "ftl/base/page_id.h"

namespace alphafs {

// The pages of some file from `first` up to, and without, `end`.
struct PageSpan {
  PageIndex first = 0;
  PageIndex end = 0;
};

// Follows up to four sequential readers of a file.
class ReadStreams {
 public:
  // Takes note of a read, and returns the pages to fetch ahead of it. A stream's first read gets
  // none. From then on its *window*, the distance that is fetched ahead, doubles up to `max_window`
  // each time that the reader has used up half of it, or a quarter of `max_window` if that is less.
  PageSpan OnRead(PageSpan read, uint64_t max_window) {
    const uint64_t length = read.end - read.first;
    // The kernel sends its own read-ahead in parallel, so requests can swap places.
    const auto continues = [&](const Stream& stream) {
      return stream.next != 0 && read.end + length >= stream.next &&
             read.first <= stream.next + length;
    };
    const auto stream = std::ranges::find_if(streams_, continues);
    if (stream == streams_.end()) {
      streams_[next_to_replace_++ % streams_.size()] = {.next = read.end};
      return {};
    }
    if (read.end <= stream->next) return {};
    stream->next = read.end;
    stream->fetched_end = std::max(stream->fetched_end, read.end);
    const uint64_t refill_at = stream->window - std::min(stream->window / 2, max_window / 4);
    if (stream->fetched_end - read.end > refill_at) return {};
    stream->window = std::min(std::max(2 * stream->window, 4 * length), max_window);
    const PageSpan fetch{stream->fetched_end,
                         std::max(stream->fetched_end, read.end + stream->window)};
    stream->fetched_end = fetch.end;
    return fetch;
  }

 private:
  struct Stream {
    PageIndex next = 0;         // The page that the reader should want next; 0 if unused.
    PageIndex fetched_end = 0;  // The pages before this one have been read or returned.
    uint64_t window = 0;        // In pages.
  };

  std::array<Stream, 4> streams_;
  uint8_t next_to_replace_ = 0;
};

// Follows one sequential writer of a file.
class WriteStream {
 public:
  // Takes note of a write, and returns the pages that the writer has finished with and that no
  // earlier call returned. Their number is a multiple of `bundle_pages`.
  PageSpan OnWrite(uint64_t offset, uint64_t bytes, uint32_t page_size, uint64_t bundle_pages) {
    if (offset / page_size != next_offset_ / page_size) first_pending_ = offset / page_size;
    next_offset_ = offset + bytes;
    const PageIndex first = first_pending_;
    first_pending_ += (next_offset_ / page_size - first) / bundle_pages * bundle_pages;
    return {first, first_pending_};
  }

 private:
  uint64_t next_offset_ = 0;     // Where the last write ended.
  PageIndex first_pending_ = 0;  // The stream's first page that has not been returned.
};

}  // namespace alphafs
