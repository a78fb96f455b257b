// The filter's named tuples, borrowed from Python. Shapes are checked here, so that no call can
// touch foreign memory. Values are not.
#pragma once

#include "../../sphere/native/python.h"

#include "chart.h"
#include "lobe.h"

namespace hrdf {

inline PyObject* item(PyObject* tuple, long index) {
  require(PyTuple_Check(tuple) && index < PyTuple_GET_SIZE(tuple), "expected a longer tuple");
  return PyTuple_GET_ITEM(tuple, index);
}

inline double* shaped(const Buffer& buffer, long rows, long columns) {
  require(buffer.rows() == rows && buffer.columns() == columns, "the arrays' shapes must agree");
  return buffer.data();
}

struct FrameArgument : Buffer {
  explicit FrameArgument(PyObject* object, Access access = read) : Buffer(object, access) {
    require(rows() >= 3 && rows() == columns(), "a frame must be square, with 3 rows or more");
  }
  long rank() const { return rows() - 1; }
};

// A Cloud or a Rule.
struct CloudArgument {
  Buffer points, weights;

  CloudArgument(PyObject* tuple, long columns, Buffer::Access access = Buffer::read)
      : points(item(tuple, 0), access), weights(item(tuple, 1), access) {
    require(weights.rows() > 0, "there must be a point");
    shaped(points, count(), columns);
  }
  long count() const { return weights.size(); }
  operator Cloud() const { return {points.data(), weights.data(), count(), points.columns()}; }
};

struct ModeArgument {
  FrameArgument frame;
  Buffer covariance, centres, weights, kernel;

  explicit ModeArgument(PyObject* tuple, Buffer::Access access = Buffer::read)
      : frame(item(tuple, 0), access), covariance(item(tuple, 1), access),
        centres(item(tuple, 2), access), weights(item(tuple, 3)),
        kernel(item(tuple, 4), access) {
    require(weights.size() > 0, "there must be a centre");
    shaped(covariance, rank(), rank());
    shaped(kernel, rank(), rank());
    shaped(centres, count(), rank());
  }
  long rank() const { return frame.rank(); }
  long count() const { return weights.size(); }
  operator Mode() const {
    return {frame.data(), covariance.data(), centres.data(), weights.data(), kernel.data(), count(), rank()};
  }
};

inline Lobe lobe_of(PyObject* tuple) {
  const auto read = [&](long field, double* values, long count) {
    for (long i = 0; i < count; ++i) values[i] = to_double(item(item(tuple, field), i));
  };
  Lobe lobe;
  lobe.view = to_long(item(tuple, 0));
  read(1, lobe.reference, 4);
  read(2, lobe.matrix, 9);
  lobe.shape = to_long(item(tuple, 3));
  read(4, lobe.measured, 3);
  read(5, lobe.whitening, 9);
  lobe.log_scale = to_double(item(tuple, 6));
  for (double& value : lobe.measured) {
    if (std::abs(value) > pi) value = std::remainder(value, 2.0 * pi);
  }
  return lobe;
}

}  // namespace hrdf
