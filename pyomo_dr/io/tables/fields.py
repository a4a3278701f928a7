"""The column names that the readers recognise. Case, spaces and punctuation do not count."""

from pyomo_dr.io.tables import columns as units
from pyomo_dr.io.tables.columns import Field
from pyomo_dr.loads.parameters import Parameter

ARRIVAL = Field(
    "arrivaltime arrived startplugin plugin plugintime pluggedin connectiontime connecttime "
    "connected sessionstart startdatetime starttimestamp chargestart started created starttime "
    "start startdate begin transactionstart connectionstartdatetime startedat startzeit "
    "heurededebut heuredebut datededebutdecharge debutdecharge debutdelasession debutsession "
    "debut datededebut datedebut",
    units.HOURS,
)
DEPARTURE = Field(
    "departuretime departed endplugout plugout plugouttime unplugged unplugtime disconnecttime "
    "disconnectiontime disconnected sessionend enddatetime endtimestamp chargeend ended endtime "
    "stoptime end enddate stop transactionstop transactionend connectionenddatetime endedat "
    "finished endzeit heuredefin heurefin datedefindecharge findecharge findelasession finsession "
    "fin datedefin datefin",
    units.HOURS,
)
ENERGY = Field(
    "deliveredenergy energydelivered kwhdelivered delivered totalenergy energytotal kwhtotal "
    "chargedenergy energycharged energyconsumed consumption total el energysupplied consum kwh "
    "energie geladeneenergie energieconsommee energiedelivree energietotale consommation",
    units.ENERGY,
)
MAX_POWER = Field(
    "maximumpower powermax pmax ratedpower chargerpower powerrating power", units.POWER
)
IDS = Field("id sessionid loadid transactionid deviceid name")

# The fields of a log, whose names a load table may use too
BY_ARGUMENT = {
    "ids": IDS,
    "arrival": ARRIVAL,
    "departure": DEPARTURE,
    "energy": ENERGY,
    "max_power": MAX_POWER,
}
# For the unit of each parameter, those that a header may state in its place
_UNITS = {
    "kW": units.POWER,
    "kWh": units.ENERGY,
    "kW/h": units.RAMP,
    "h": units.HOURS,
    "share": units.SHARE,
    "$/kWh": units.PRICE,
    "°C": units.CELSIUS,
    "°C or K": {**units.CELSIUS, "k": 1.0},
    "°C/kW": units.RESISTANCE,
    "kWh/°C": units.CAPACITANCE,
}


def field_of(parameter: Parameter) -> Field:
    """Return the column of a load table that holds an argument."""
    declared = Field(parameter.aliases, _UNITS.get(parameter.unit, {}))
    return BY_ARGUMENT.get(parameter.name, declared)
