"""Physical constants, in SI units."""

GAS_CONSTANT = 8.314462618  # J mol-1 K-1
GRAVITY = 9.80665  # m s-2
VON_KARMAN = 0.4
EARTH_ROTATION = 7.2921e-5  # rad s-1
ZERO_CELSIUS = 273.15  # K

MOLAR_MASS_DRY_AIR = 0.0289647  # kg mol-1
MOLAR_MASS_WATER = 0.01801528  # kg mol-1
HEAT_CAPACITY_DRY_AIR = 1005.0  # J kg-1 K-1
HEAT_CAPACITY_VAPOUR = 1870.0  # J kg-1 K-1

# Ts = T (1 + 0.32 e/p) and c² = 403 Ts (Kaimal and Gaynor 1991).
SONIC_HUMIDITY_FACTOR = 0.32
SOUND_SPEED_FACTOR = 403.0  # m2 s-2 K-1

GAS_MOLAR_MASSES = {  # kg mol-1
    "ch4": 0.016043,
    "co": 0.028010,
    "co2": 0.0440095,
    "cos": 0.060075,
    "h2o": MOLAR_MASS_WATER,
    "n2o": 0.044013,
    "nh3": 0.017031,
    "no": 0.030006,
    "no2": 0.046006,
    "o3": 0.047998,
    "so2": 0.064066,
}
