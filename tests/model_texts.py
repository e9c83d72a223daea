"""Small model files of our own: one four-bar, spelled in each format."""

MJCF = """<mujoco model="four-bar">
  <compiler angle="radian"/>
  <default><geom size="0.01"/></default>
  <worldbody>
    <body name="crank">
      <joint name="kurbel_ä" axis="0 0 1"/><geom/>
      <body name="coupler" pos="0 0.4 0">
        <joint name="coupler" axis="0 0 1"/><geom/><site name="tip" pos="1 0.4 0"/>
      </body>
    </body>
    <body name="rocker" pos="1 0 0">
      <joint name="rocker" axis="0 0 1"/><geom/><site name="end" pos="0 0.8 0"/>
    </body>
  </worldbody>
  <equality><connect name="elbow" body1="coupler" body2="rocker" anchor="1 0.4 0"/></equality>
  <actuator><motor joint="kurbel_ä"/></actuator>
</mujoco>
"""


def joint(name, parent, child, xyz="0 0 0", kind="continuous", axis="0 0 1", more=""):
    """A URDF joint, with its child link."""
    return f"""  <link name="{child}"/>
  <joint name="{name}" type="{kind}">
    <parent link="{parent}"/><child link="{child}"/>
    <origin xyz="{xyz}" rpy="0 0 0"/><axis xyz="{axis}"/>{more}
  </joint>
"""


def urdf(*extra, tip="tip", end="end"):
    """The open tree, with the links `tip` and `end` where the loop closes."""
    parts = (
        joint("kurbel_ä", "base", "crank"),
        joint("coupler", "crank", "coupler", "0 0.4 0"),
        joint("rocker", "base", "rocker", "1 0 0"),
        joint("tip_frame", "coupler", tip, "1 0.4 0", "fixed"),
        joint("end_frame", "rocker", end, "0 0.8 0", "fixed"),
    )
    return f'<robot name="four-bar">\n  <link name="base"/>\n{"".join(parts + extra)}</robot>\n'


LOOP = """  <loop name="elbow" type="revolute">
    <predecessor link="tip"/><successor link="end"/><axis xyz="0 0 1"/>
  </loop>
"""
SIDE_FILE = "closed_loop: [['tip', 'end_frame']]\ntype: ['3D']\nname_mot: ['kurbel_ä']\n"
