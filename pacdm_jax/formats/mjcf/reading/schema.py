"""Tables of the elements and attributes in MuJoCo's schema: read, noted or ignored.

It is read, as MuJoCo compiles it; or noted, where it has an effect; or ignored, as it changes no
pose, freedom or mass. What a later MuJoCo adds is in none of these, and gets a note for that.
"""

from xml.etree.ElementTree import Element

# With all that they hold: pictures, measurements, the user's own data, memory, and
# the setup of plugins, whose use is noted.
IGNORED_ELEMENTS = (
    *("visual", "statistic", "texture", "material", "skin", "light", "camera"),
    *("sensor", "custom", "size", "extension", "config"),
)
# Likewise with all that they hold.
NOTED_ELEMENTS = ("flex", "flexcomp", "flexvert", "flexstrain", "pair", "plugin")

_TURN = "quat axisangle euler xyaxes zaxis"
_SOFTNESS = "solref solimp solreflimit solimplimit solreffriction solimpfriction"
_LINEAR = "armature damping stiffness"  # terms of a higher degree are noted
_UNMODELLED = "frictionloss margin springyield"
_STRENGTH = "actuatorfrclimited actuatorfrcrange"

# Elements that take the same attributes share a row. See `kind`.
READ = {
    "mujoco": "model",
    "compiler": "alignfree angle assetdir autolimits balanceinertia boundinertia boundmass conflict"
    " coordinate eulerseq fitaabb inertiafromgeom inertiagrouprange meshdir settotalmass strippath",
    "option": "actuatorgroupdisable",
    "flag": "actuation damper spring",
    "default": "class",
    "mesh": "builtin class content_type face file inertia maxhullvert name params refpos refquat"
    " scale vertex",
    "hfield": "content_type elevation file name ncol nrow size",
    "model": "content_type file name",
    "attach": "body frame model prefix",
    "body": f"childclass name pos {_TURN}",
    "frame": f"childclass class name pos {_TURN}",
    "replicate": "childclass count euler offset prefix sep",
    "composite": "count curve initial offset prefix quat size type vertex",
    "inertial": f"diaginertia fullinertia mass pos {_TURN}",
    "joint": f"{_LINEAR} axis class coef joint kind limited name pos range ref springdamper"
    " springref type",
    "freejoint": "align name",
    "geom": f"class density fitscale fromto geom group hfield mass mesh name pos {_TURN}"
    " shellinertia sidesite size turns type",
    "site": f"class fromto name pos site {_TURN}",
    "tendon": f"{_LINEAR} class limited name range springlength",
    "pulley": "divisor",
    "equality": "active anchor body1 body2 class joint1 joint2 name polycoef relpose site1 site2"
    " tendon1 tendon2 torquescale",
    "actuator": "armature class cranklength cranksite damping gainprm gaintype gear group joint"
    " jointinparent name slidersite tendon",
    "key": "mpos mquat name qpos",
}

NOTED = {
    "option": "density gravity viscosity",
    "flag": "constraint equality gravity limit",
    "body": "gravcomp mocap",
    "joint": _UNMODELLED,
    "geom": "adhesion capstan surfacevel",
    "site": "capstan",
    "tendon": _UNMODELLED,
    "actuator": "body ctrlrange site",
}

IGNORED = {
    # Fusing and discarding change no motion, and are not done.
    "compiler": "discardvisual fusestatic passthrough savecanonical savecompiled saveinertial"
    " texturedir usethread",
    "lengthrange": "accel interval inttotal maxforce mode timeconst timestep tolrange useexisting"
    " uselimit",
    # The simulator's own settings. Wind acts only through a fluid, which is noted.
    "option": "ccd_iterations ccd_tolerance cone fricmix impratio integrator iterations jacobian"
    " ls_iterations ls_tolerance magnetic noslip_iterations noslip_tolerance o_friction o_margin"
    " o_solimp o_solref sdf_initpoints sdf_iterations sleep_tolerance solmix solver timestep"
    " tolerance wind",
    "flag": "autoreset clampctrl contact diagexact energy eulerdamp filterparent"
    " frictionloss fwdinv invdiscrete ipc island midphase multiccd nativeccd override primalnoslip"
    " refsafe sensor sleep speculative warmstart",
    "mesh": "facetexcoord material normal smoothnormal texcoord",
    "body": "fuse simple sleep user",
    # Constraints are rigid here. The rest of friction goes with its note.
    "joint": f"{_SOFTNESS} {_STRENGTH} actuatorgravcomp group solimpfix solreffix user",
    "freejoint": "group",
    # Nothing collides here.
    "geom": "castshadow conaffinity condim contype fluidcoef fluidshape friction gap margin"
    " material priority rgba solimp solmix solref user",
    "exclude": "body1 body2 name",
    "site": "group material mesh rgba size type user",
    "tendon": f"{_SOFTNESS} {_STRENGTH} group material rgba tensionref user width",
    "equality": "solimp solref",
    # A drive is placed by its coordinate, whatever its controller and strength.
    "actuator": "actdim actearly actlimited actrange area bias biasprm biastype cogging controller"
    " ctrllimited dampratio delay diameter dynprm dyntype ffrange force forcelimited forcerange"
    " fpmax fvmax gain imax inductance inheritrange input instance interp ki kp kv lengthrange"
    " lmax lmin lugre motorconst nominal nsample plugin posrange range refsite resistance"
    " saturation scale slewmax tausmooth thermal timeconst user velrange vmax",
    "key": "act ctrl plastic qvel time",
}

_SECTIONS = ("asset", "contact", "deformable", "keyframe")  # which have no attributes
_ACTUATORS = (
    *("general", "motor", "position", "velocity", "intvelocity", "orientation", "pid", "damper"),
    *("cylinder", "muscle", "adhesion", "dcmotor"),
)
_ALIKE = {"worldbody": "body", "spatial": "tendon", "fixed": "tendon"}


def kind(parent: str, tag: str) -> str:
    """The name of an element's row in the tables."""
    if tag in _ACTUATORS or (parent, tag) == ("actuator", "plugin"):
        return "actuator"
    if parent == "equality" and tag in ("connect", "weld", "joint", "tendon"):
        return "equality"
    return _ALIKE.get(tag, tag)


def written(parent: Element) -> set[tuple[str, str]]:
    """Each kind of element below this, paired with "" and with each attribute that it is given.

    One that counts with all that it holds is paired with its parent's tag instead.
    """
    found = set()
    for child in parent:
        own = kind(parent.tag, child.tag)
        if own in IGNORED_ELEMENTS or own in NOTED_ELEMENTS:
            found.add((own, parent.tag))
        else:
            found |= {(own, key) for key in ("", *child.attrib)} | written(child)
    return found


def matters(kind: str, attribute: str) -> bool:
    return any(attribute in table.get(kind, "").split() for table in (READ, NOTED))


def is_known(kind: str, attribute: str) -> bool:
    """For a pair from `written`."""
    if kind in IGNORED_ELEMENTS or kind in NOTED_ELEMENTS:
        return True
    if not attribute:
        return kind in (*READ, *IGNORED, *_SECTIONS)
    return matters(kind, attribute) or attribute in IGNORED.get(kind, "").split()
