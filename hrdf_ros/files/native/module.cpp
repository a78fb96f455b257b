// Numbers to and from a table's text. Python's float and repr would cost more than the filter does.
#include <charconv>
#include <cmath>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "../../sphere/native/python.h"

namespace {

using namespace hrdf;

constexpr int64_t no_stamp = INT64_MIN;
constexpr int64_t second = 1'000'000'000;

template <class Number, class... Format>
void append(std::string& text, Number value, Format... format) {
  char digits[32];
  text.append(digits, std::to_chars(digits, std::end(digits), value, format...).ptr - digits);
}

// As repr spells it: the fewest digits that read back, with an exponent outside 1e-4 to 1e16.
void append_float(std::string& text, double value) {
  const double size = std::fabs(value);
  if (std::isnan(value)) return;
  if (size >= 1e16 || (size < 1e-4 && size > 0)) return append(text, value, std::chars_format::scientific);
  append(text, value, std::chars_format::fixed);
  if (value == std::trunc(value)) text += ".0";
}

void append_stamp(std::string& text, int64_t stamp) {
  if (stamp < 0) text += '-';
  append(text, std::abs(stamp / second));
  const size_t point = text.size();
  append(text, second + std::abs(stamp % second));  // Its leading 1 keeps the zeros, and becomes the point.
  text[point] = '.';
  while (text.size() > point + 2 && text.back() == '0') text.pop_back();
}

// The content of a bytes object, as an array.
template <class Item>
const Item* items(PyObject* bytes, long count) {
  require(PyBytes_Check(bytes) && PyBytes_GET_SIZE(bytes) == count * long(sizeof(Item)), "a column's size is wrong");
  return reinterpret_cast<const Item*>(PyBytes_AS_STRING(bytes));
}

PyObject* lines(PyObject* const* arguments) {
  PyObject* const columns = arguments[1];
  require(PyBytes_Check(arguments[0]) && PyList_Check(columns), "expected bytes and a list");
  const long count = PyBytes_GET_SIZE(arguments[0]) / sizeof(int64_t), width = PyList_GET_SIZE(columns);
  const int64_t* stamps = items<int64_t>(arguments[0], count);
  const char separator = char(to_long(arguments[2]));
  std::string text;
  text.reserve(count * (width + 1) * 21);
  for (long row = 0; row < count; ++row) {
    append_stamp(text, stamps[row]);
    for (long k = 0; k < width; ++k) {
      PyObject* const column = PyList_GET_ITEM(columns, k);
      text += separator;
      if (!PyList_Check(column)) {
        append_float(text, items<double>(column, count)[row]);
        continue;
      }
      PyObject* const cell = PyList_GetItem(column, row);
      const char* const letters = cell ? PyUnicode_AsUTF8(cell) : nullptr;
      if (!letters) throw PythonError{};
      text += letters;
    }
    text += '\n';
  }
  return PyBytes_FromStringAndSize(text.data(), text.size());
}

// A cell without its padding and its plus sign, or "?" if it is not ASCII.
std::string_view trimmed(PyObject* cell) {
  if (!PyUnicode_Check(cell) || !PyUnicode_IS_COMPACT_ASCII(cell)) return "?";
  std::string_view text(static_cast<const char*>(PyUnicode_DATA(cell)), PyUnicode_GET_LENGTH(cell));
  while (!text.empty() && text.back() == ' ') text.remove_suffix(1);
  while (!text.empty() && (text.front() == ' ' || text.front() == '+')) text.remove_prefix(1);
  return text;
}

bool to_float(std::string_view text, double& value) {
  value = NAN;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), value);
  return text.empty() || (error == std::errc{} && end == text.end());
}

// A decimal number times a unit, rounded once. A double would lose the last digits of a date.
bool to_stamp(std::string_view text, int64_t unit, int64_t& stamp) {
  constexpr auto most_digits = __int128(1e22), most = __int128(9e18);
  stamp = no_stamp;
  double value;
  if (!to_float(text, value)) return false;
  if (!(std::fabs(value) * unit < most)) return true;
  __int128 digits = 0;
  int exponent = 0;
  bool is_fraction = false;
  const size_t mark = std::min(text.find_first_of("eE"), text.size());
  if (mark < text.size()) std::from_chars(&text[mark + 1] + (text[mark + 1] == '+'), text.end(), exponent);
  for (const char letter : text.substr(0, mark)) {
    is_fraction |= letter == '.';
    if (letter < '0') continue;
    if (digits < most_digits)
      digits = 10 * digits + (letter - '0'), exponent -= is_fraction;
    else
      exponent += !is_fraction;
  }
  __int128 product = digits * unit, divisor = 1;
  for (; exponent > 0 && product; --exponent) product *= 10;
  for (; exponent < 0 && divisor <= product; ++exponent) divisor *= 10;
  stamp = exponent < 0 ? 0 : int64_t((product + divisor / 2) / divisor) * (value < 0 ? -1 : 1);
  return true;
}

// Each cell's value as the bytes of an array, and the indices of the cells that `parse` refused.
template <class Item, class Parse>
PyObject* parsed(PyObject* cells, Parse parse) {
  require(PyList_Check(cells), "expected a list");
  std::vector<Item> values(PyList_GET_SIZE(cells));
  std::vector<int64_t> refused;
  for (size_t i = 0; i < values.size(); ++i) {
    if (!parse(trimmed(PyList_GET_ITEM(cells, i)), values[i])) refused.push_back(i);
  }
  const auto bytes = [](const auto& all) {
    return PyByteArray_FromStringAndSize(reinterpret_cast<const char*>(all.data()), all.size() * sizeof(all[0]));
  };
  return Py_BuildValue("NN", bytes(values), bytes(refused));
}

PyObject* floats(PyObject* const* arguments) { return parsed<double>(arguments[0], to_float); }

PyObject* stamps(PyObject* const* arguments) {
  const int64_t unit = to_long(arguments[1]);
  require(unit > 0 && unit <= 1'000'000 * second, "the unit is out of range");
  return parsed<int64_t>(arguments[0], [&](auto text, auto& stamp) { return to_stamp(text, unit, stamp); });
}

PyMethodDef methods[] = {method<lines, 3>("lines"), method<floats, 1>("floats"), method<stamps, 2>("stamps"), {}};

PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, "_native", "Numbers to and from text.", -1, methods, nullptr, nullptr, nullptr, nullptr,
};

}  // namespace

PyMODINIT_FUNC PyInit__native() { return PyModule_Create(&definition); }
