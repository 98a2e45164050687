"""What may reach the engine. A command, an option or a class that is not listed never does."""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Commands that define or solve the circuit, and take neither a property nor a file.
PLAIN_COMMANDS = _words(
    "enable disable open close clear calcvoltagebases setkvbase buildy init allocateloads "
    "makebuslist reprocessbuses setloadandgenkv setbusxy"
)
# These would change the circuit, and may write files as they do.
CHANGING_COMMANDS = _words(
    "reduce remove makeposseq reconductor rephase distribute obfuscate next capacity estimate "
    "updatestorage finishtimestep variable newactor clone solveall _initsnap _solvenocontrol "
    "_samplecontrols _docontrolactions _solvedirect _solvepflow"
)
OPTIONS = _words(
    "hour sec time year frequency tolerance maxiterations miniterations maxcontroliter algorithm "
    "controlmode loadmult genmult %growth normvminpu normvmaxpu %normal voltagebases earthmodel "
    "allocationfactors cfactors numallociterations basefrequency defaultbasefrequency "
    "longlinecorrection pricesignal"
)
# By option, how the one value starts that leaves a snapshot of the phases as it is.
USUAL_VALUES = {"mode": ("s",), "loadmodel": ("p",), "cktmodel": ("m",), "seasonrating": ("n", "f")}

NETWORK_CLASSES = _words("vsource line transformer autotrans capacitor reactor fault")
USER_CLASSES = _words("load generator pvsystem storage")
CONTROL_CLASSES = _words(
    "regcontrol capcontrol swtcontrol invcontrol expcontrol storagecontroller gendispatcher "
    "relay recloser fuse"
)
SHAPE_CLASSES = _words("loadshape tshape priceshape")
METER_CLASSES = _words("monitor energymeter sensor")
# The engine solves with these, and our model has nothing for them.
FOREIGN_CLASSES = _words("isource vccs upfc upfccontrol indmach012 vsconverter")
CLASSES = frozenset().union(
    *(NETWORK_CLASSES, USER_CLASSES, CONTROL_CLASSES, SHAPE_CLASSES, METER_CLASSES),
    FOREIGN_CLASSES,
    _words("linecode linegeometry linespacing wiredata cndata tsdata xfmrcode"),
    _words("xycurve growthshape tcc_curve spectrum"),
)

LIBRARY_PROPERTIES = _words("usermodel shaftmodel dynadll")
IDLE_PROPERTIES = _words("userdata shaftdata dynadata debugtrace memorymapping dynamiceq dynout")
# Those by which a claim sets a tap or a capacitor.
SETTING_PROPERTIES = _words("tap taps tapnum states")
# By property, the class of the object whose ratings it copies; "" is the element's own.
COPYING_PROPERTIES = {"like": "", "linecode": "linecode", "xfmrcode": "xfmrcode"} | {
    "geometry": "linegeometry",
    "wire": "wiredata",
}
