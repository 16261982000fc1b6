// Every kernel for vectors of LANES floats, and its name in Python.
//
// Objects do not change once they are made, and each call has its own working memory. So any
// number of threads may call at once, and none holds the GIL.

#include "vectors.h"
#include "fft.h"
#include "bands.h"
#include "transforms.h"
#include "modulation.h"
#include "samples.h"

void bind(nb::module_ module) {
  const auto in = nb::arg();
  const auto out = nb::arg().noconvert();
  module.attr("LANES") = LANES;
  module.def("unpack", &unpack, in, in, out, WithoutGil());
  module.def("levels", &levels<float>, nb::arg().noconvert(), WithoutGil());
  module.def("levels", &levels<double>, nb::arg().noconvert(), WithoutGil());
  nb::class_<Bands>(module, "Bands")
      .def(nb::init<Size, const std::vector<Size>&, const std::vector<Array<const complex64, 1>>&,
                    const std::vector<Array<const float, 2>>&, Size>())
      .def("trace_size", &Bands::trace_size)
      .def("envelopes", &Bands::envelopes, in, in, in, in, in, in, out, out,
           nb::arg().noconvert().none(), WithoutGil())
      .def("adjoint", &Bands::adjoint, out, in, in, out, WithoutGil())
      .def("scaled", &Bands::scaled, in, in, out, WithoutGil());
  nb::class_<ModulationBands>(module, "ModulationBands")
      .def(nb::init<const std::vector<Size>&, const std::vector<Array<const complex64, 1>>&,
                    const std::vector<Size>&, bool>())
      .def("powers", &ModulationBands::powers, in, in, out, WithoutGil())
      .def("trace_size", &ModulationBands::trace_size)
      .def("correlate", &ModulationBands::correlate, in, in, out, out, out, WithoutGil())
      .def("adjoint", &ModulationBands::adjoint, out, in, in, out, WithoutGil());
  nb::class_<Transform>(module, "Transform")
      .def(nb::init<Size, bool>())
      .def("apply", &Transform::apply, in, in, out, WithoutGil());
  nb::class_<RealTransform>(module, "RealTransform")
      .def(nb::init<Size, bool>())
      .def("forward", &RealTransform::forward, in, in, out, WithoutGil())
      .def("inverse", &RealTransform::inverse, in, in, out, WithoutGil());
}
