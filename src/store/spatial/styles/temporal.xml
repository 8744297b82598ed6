<temporal enabled="1" mode="{mode}" startField="{start}" endField="{end}"
          fixedDuration="1" durationUnit="s" accumulate="{accumulates}"/>
