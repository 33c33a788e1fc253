<!-- A cart on a rail with a rod on a hinge, in SI units. The angle is zero upright. -->
<mujoco model="cart_pole">
  <option timestep="0.005" integrator="implicitfast">
    <flag contact="disable"/>
  </option>
  <worldbody>
    <geom name="rail" type="box" size="1.5 0.01 0.01"/>
    <body name="cart">
      <joint name="cart" type="slide" axis="1 0 0" damping="0.3" frictionloss="0.1"/>
      <geom type="box" size="0.08 0.05 0.03" mass="1.1"/>
      <body name="pole">
        <joint name="pole" type="hinge" axis="0 1 0" damping="0.001"/>
        <geom type="cylinder" fromto="0 0 0 0 0 1.1" size="0.008" mass="0.12"/>
      </body>
    </body>
  </worldbody>
  <actuator>
    <!-- The force follows the command with a time constant of 15 ms. -->
    <general joint="cart" dyntype="filterexact" dynprm="0.015" ctrllimited="true" ctrlrange="-10 10"/>
  </actuator>
</mujoco>
