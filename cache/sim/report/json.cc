// Reports as JSON.
#include <nlohmann/json.hpp>
#include <type_traits>

#include "cache/sim/report/report.h"

namespace alphafs {

std::string FormatJson(const Report& report) {
  using Json = nlohmann::ordered_json;
  const auto to_json = []<typename T>(const T& value) {
    if constexpr (std::is_same_v<T, std::monostate>) {
      return Json();
    } else {
      return Json(value);
    }
  };
  Json rows = Json::array();
  for (const Section& section : report) {
    for (const std::vector<Cell>& row : section.table.rows) {
      Json& object = rows.emplace_back();
      for (size_t i = 0; i < row.size(); ++i) {
        const std::string& key = section.table.columns[i].key;
        if (!key.empty()) object[key] = std::visit(to_json, row[i].value);
      }
    }
  }
  // File names need not be UTF-8, but JSON does.
  return rows.dump(2, ' ', /*ensure_ascii=*/false, Json::error_handler_t::replace) + "\n";
}

}  // namespace alphafs
