<!-- A leg whose knee is driven from the hip through a crank and a rod. Metres and radians. -->
<mujoco model="leg">
  <compiler angle="radian"/>
  <default>
    <joint axis="0 1 0" damping="0.05"/>
    <geom type="capsule" size="0.012" contype="0" conaffinity="0"/>
  </default>
  <worldbody>
    <body name="thigh" pos="0 0 0.8">
      <joint name="hip" range="-1.2 1.2"/>
      <geom fromto="0 0 0 0 0 -0.35"/>
      <body name="crank">
        <joint name="knee_motor" range="-1 1"/>
        <geom fromto="0 0 0 -0.07 0 0"/>
        <body name="rod" pos="-0.07 0 0">
          <joint name="rod_top"/>
          <geom fromto="0 0 0 -0.02 0 -0.35" size="0.006"/>
          <site name="rod_end" pos="-0.02 0 -0.35"/>
        </body>
      </body>
      <body name="shin" pos="0 0 -0.35">
        <joint name="knee"/>
        <geom fromto="0 0 0 0 0 -0.38"/>
        <geom fromto="0 0 0 -0.09 0 0"/>
        <site name="lever" pos="-0.09 0 0"/>
        <site name="foot" pos="0 0 -0.38"/>
      </body>
    </body>
  </worldbody>
  <equality>
    <connect name="rod_bottom" site1="rod_end" site2="lever"/>
  </equality>
  <actuator>
    <position joint="hip" kp="50"/>
    <position joint="knee_motor" kp="50"/>
  </actuator>
</mujoco>
