"""From MJCF to bodies and joints, through MuJoCo's compiler."""
