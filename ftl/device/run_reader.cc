#include "ftl/device/run_reader.h"

#include <memory>

namespace alphafs {
namespace {

absl::Span<const Piece> FirstRun(absl::Span<const Piece> pieces, RunLimits limits) {
  size_t count = 1;
  for (; count < pieces.size(); ++count) {
    const uint64_t previous_end = pieces[count - 1].extent.end();
    const Extent next = pieces[count].extent;
    if (next.offset < previous_end || next.offset > previous_end + limits.max_gap_bytes ||
        next.end() - pieces.front().extent.offset > limits.max_bytes) {
      break;
    }
  }
  return pieces.first(count);
}

bool CanReadInPlace(absl::Span<const Piece> run) {
  uint64_t offset = run.front().extent.offset;
  const char* memory = run.front().destination.data();
  if (offset % kBlockSize != 0 || reinterpret_cast<uintptr_t>(memory) % kBlockSize != 0) {
    return false;
  }
  for (const auto& [extent, destination] : run) {
    if (destination.empty() || destination.data() != memory || extent.offset != offset)
      return false;
    memory += destination.size();
    offset += destination.size();
  }
  return true;
}

// `first` is the index that `sink` knows the run's first piece by.
void ReadRun(Device& device, BufferPool& buffers, absl::Span<const Piece> run, size_t first,
             PieceSink sink) {
  const uint64_t begin = RoundDown(run.front().extent.offset, kBlockSize);
  const size_t bytes = RoundUp(run.back().extent.end(), kBlockSize) - begin;
  const std::shared_ptr<Buffer> buffer = CanReadInPlace(run) ? nullptr : buffers.Get(bytes);
  char* const data = buffer ? buffer->data() : run.front().destination.data();

  const absl::Status status = device.Read(begin, {data, bytes});
  for (size_t i = 0; i < run.size(); ++i) {
    const Extent extent = run[i].extent;
    if (status.ok()) {
      sink(first + i, absl::string_view(data + (extent.offset - begin), extent.bytes));
    } else if (run.size() > 1) {
      ReadRun(device, buffers, run.subspan(i, 1), first + i, sink);
    } else {
      sink(first, status);
    }
  }
}

}  // namespace

void ReadInRuns(Device& device, BufferPool& buffers, absl::Span<const Piece> pieces,
                RunLimits limits, PieceSink sink) {
  for (size_t done = 0; done < pieces.size();) {
    const absl::Span<const Piece> run = FirstRun(pieces.subspan(done), limits);
    ReadRun(device, buffers, run, done, sink);
    done += run.size();
  }
}

}  // namespace alphafs
