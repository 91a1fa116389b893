#include "ftl/recovery/patch_bases.h"

#include <algorithm>
#include <string>
#include <vector>

#include "ftl/device/run_reader.h"
#include "ftl/format/page_codec.h"

namespace alphafs {

void CompletePatchedPages(Device& device, const Geometry& geometry, State& state) {
  PatchTable& table = state.patches();
  std::vector<MappedPage> bases;
  for (const PageId page : table.List()) {
    const absl::StatusOr<std::optional<PageEntry>> found = state.pages().Get(page);
    // A map that cannot be read here fails the page's reads too, and is the checker's to repair.
    if (!found.ok()) continue;
    const std::optional<PageEntry>& base = *found;
    if (base && base->lost()) continue;
    if (!base) {
      table.Erase(page);  // An earlier release's repair has made the page a hole.
    } else if (base->stored == 0) {
      table.Complete(page, {});
    } else if (!table.Find(page)->complete) {
      bases.push_back({page, *base});
    }
  }
  std::ranges::sort(bases, {}, [](const MappedPage& base) { return base.entry.address(); });

  std::vector<Piece> pieces;
  pieces.reserve(bases.size());
  for (const MappedPage& base : bases) pieces.push_back({.extent = base.entry.extent()});
  BufferPool buffers;
  std::string contents(geometry.page_size, '\0');
  ReadInRuns(device, buffers, pieces, {.max_bytes = kMiB, .max_gap_bytes = 32 * kKiB},
             [&](size_t i, const absl::StatusOr<absl::string_view>& stored) {
               const auto& [page, entry] = bases[i];
               if (stored.ok() && DecodePage(page, entry, *stored, absl::MakeSpan(contents))) {
                 table.Complete(page, contents);
               }
             });
}

}  // namespace alphafs
