    <category symbol="{number}" value="{name}" label="{label}" render="true"/>
